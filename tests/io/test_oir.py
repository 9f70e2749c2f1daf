"""Olympus OIR. The drawn file has the blocks that oirfile looks for; no microscope wrote it."""

import struct
import sys

import numpy as np
import pytest

import spinetrack
from spinetrack import SpinetrackError
from tests.io.drawn import HYPERSTACK, VOXEL, drawn, values

METADATA, FRAME, UID, PIXELS = 0, 1, 3, 4
HEADER_BYTES = 96
SETTINGS = (
    '<?xml version="1.0"?><lsmimage:imageProperties xmlns:lsmimage="urn:lsmimage">'
    '<creationDateTime>2026-03-01T10:00:00.000+01:00</creationDateTime><channel id="a" order="1"/>'
    '<channel id="b" order="2"/><length><x>0.1</x><y>0.1</y></length></lsmimage:imageProperties>'
)


def write_oir(path):
    blocks = [(METADATA, SETTINGS.encode())]
    for t, z in np.ndindex(3, 4):
        positions = {"TIMELAPSE": 60_000 * t + 1000 * z, "ZSTACK": 20 + z / 2}
        axes = "".join(
            f"<axisValue><axisType>{axis}</axisType><position>{at}</position></axisValue>"
            for axis, at in positions.items()
        )
        sizes = "<width>8</width><height>8</height><depth>2</depth>"
        blocks.append((FRAME, f'<?xml version="1.0"?><frame>{sizes}{axes}</frame>'.encode()))
        for c, channel in enumerate("ab"):
            uid = f"z{z + 1:03}t{t + 1:03}_0_1_{channel}_0".encode()
            blocks.append((UID, struct.pack("<3I", 0, 0, len(uid)) + uid))
            blocks.append((PIXELS, (HYPERSTACK[t, z] + 1000 * c).tobytes()))
    packed = [struct.pack("<2I", len(content), kind) + content for kind, content in blocks]
    *offsets, end = np.cumsum([HEADER_BYTES, *map(len, packed)])
    index = struct.pack(f"<I{len(offsets)}Q", 0xFFFFFFFF, *offsets)
    header = b"OLYMPUSRAWFORMAT" + bytes(16) + struct.pack("<2Q", end + len(index), end)
    path.write_bytes(header.ljust(HEADER_BYTES, b"\0") + b"".join(packed) + index)
    return path


@pytest.mark.skipif(sys.version_info < (3, 12), reason="oirfile needs Python 3.12")
def test_a_drawn_file(tmp_path):
    series = spinetrack.read(path := write_oir(tmp_path / "a.oir"), channel=1)
    assert (values(series), series.voxel_size, series.times) == (drawn(3, 1), VOXEL, (0, 60, 120))
    path.write_bytes(path.read_bytes()[:-16])
    with pytest.raises(SpinetrackError, match="damaged"):
        spinetrack.read(path)


def test_without_the_reader_it_says_what_is_needed(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "oirfile", None)
    with pytest.raises(SpinetrackError, match=r"extra oir|\[oir\]"):
        spinetrack.read(write_oir(tmp_path / "a.oir"))
