"""Whatever was released keeps working. `surface.json` only ever grows."""

import json
from pathlib import Path

import pytest

from tests.released import surface

PINNED = json.loads(Path(__file__).with_name("surface.json").read_text())


@pytest.mark.parametrize("name", PINNED["callables"])
def test_a_released_call_still_fits(name):
    released, now = PINNED["callables"][name], surface.callables()[name]
    positional = [p[0] for p in released if p[1]]
    assert [p[0] for p in now if p[1]][: len(positional)] == positional
    assert {p[0] for p in released} <= {p[0] for p in now}
    assert {p[0] for p in now if not p[2]} <= {p[0] for p in released if not p[2]}


@pytest.mark.parametrize("part", [surface.flags, surface.settings])
def test_flags_and_settings_keep_their_names(part):
    now = part()
    assert {group: [n for n in names if n in now[group]] for group, names in PINNED[part.__name__].items()} == PINNED[
        part.__name__
    ]


def test_files_keep_their_names_and_new_columns_come_last():
    now = surface.outputs()
    assert {name: now[name][: len(columns)] for name, columns in PINNED["outputs"].items()} == PINNED["outputs"]
