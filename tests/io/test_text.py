"""Tables, traces and settings survive Excel and Notepad, and no text crashes their parsers."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import spinetrack
from spinetrack import Settings, SpinetrackError
from spinetrack.cohort.table import read_cohort
from spinetrack.io.labels import read_labels
from spinetrack.io.points import read_points
from spinetrack.io.settings_file import format_settings, read_settings
from spinetrack.io.swc import format_swc, read_swc
from spinetrack.io.text import parse_numbers, write_csv

SERIES = spinetrack.read(np.zeros((2, 4, 100, 100), "u1"), (1, 0.1, 0.1), "TZYX")
POINTS = "t,z_um,y_um,x_um\n0,1.5,2.25,3\n1,2,4,5.5\n"
SWC = "# a fork\n1 3 1 1 1 0.5 -1\n2 3 5.5 1 1 0.5 1\n3 3 9 1 1 0.5 2\n4 3 5.5 7 1 0.5 2\n"
TOML = '[tracking]\nmax_distance = 1.5\nlook_again = false\ntracker = "pairwise"\n'
COHORT = "series,animal,group,times,overrides\na.tif,m1,wt,0 4.5,tracking.max_gap=1\n"

ENCODINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: text.replace("\n", "\n\n").encode(),
}
TABLES = {
    **ENCODINGS,
    "semicolons, decimal commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";")).encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "upper-case header": lambda text: re.sub("^.*", lambda line: line[0].upper(), text).encode(),
    "title and empty rows": lambda text: f"My data,,\n,,,\n{text},,,\n".encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("variant", TABLES)
def test_tables(variant, saved):
    points = read_points(saved(TABLES[variant](POINTS)), SERIES)
    np.testing.assert_array_equal([marks.positions for marks in points], [[[1.5, 2.25, 3]], [[2, 4, 5.5]]])
    (job,) = read_cohort(saved(TABLES[variant](COHORT)))
    assert (job.path.name, job.animal, job.given.times, job.settings.tracking.max_gap) == ("a.tif", "m1", [0, 4.5], 1)


@pytest.mark.parametrize("variant", ENCODINGS)
def test_traces_and_settings(variant, saved):
    assert [b.length for b in read_swc(saved(ENCODINGS[variant](SWC)), SERIES)] == pytest.approx([8, 6])
    wanted = Settings(tracking={"max_distance": 1.5, "look_again": False, "tracker": "pairwise"})
    assert read_settings(saved(ENCODINGS[variant](TOML)))[0] == wanted


def test_settings_as_people_type_them(saved):
    typed = "[Tracking]\nMax_Distance = 1,5\nlook_again = False\ntracker = “pairwise”\n"
    assert read_settings(saved(typed))[0] == read_settings(saved(TOML))[0]


def test_written_settings_and_traces_read_back(saved):
    chosen = Settings(ggvf={"deconvolve": True, "psf_file": "C:\\psf ü.tif"})
    read, options = read_settings(saved(format_settings(chosen, SERIES, {})))
    assert (read, options.voxel_size) == (chosen, [1, 0.1, 0.1])
    again = read_swc(saved(format_swc(read_swc(saved(SWC), SERIES))), SERIES)
    assert [b.length for b in again] == pytest.approx([8, 6], abs=0.15)


def points(path):
    return read_points(path, SERIES)


def trace(path):
    return read_swc(path, SERIES)


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (points, POINTS + "2,1,1,1\n", "line 4: there is no time point 2"),
        (points, POINTS + "0,1,80,1\n", "µm, not pixels"),
        (points, POINTS + "0,1,,1\n", "line 4, y_um: '' is not a number"),
        (points, POINTS + "0,1,2,5,3,5\n", "more cells than columns"),
        (points, "t,x,y\n", "no line names the columns"),
        (points, "Spines\nt;y_um;x_um\n0;1;1\n", "the header lacks z_um\\."),
        (read_cohort, "series,group\na.tif,wt\n", "the header lacks animal\\."),
        (points, (POINTS + "ü").encode("cp1252"), "line 4, t: 'ü' is not a number"),
        (trace, SWC + "5 3 1 1 1 1 9\n", "parent 9, which is missing"),
        (trace, "1 3 1 1 1 1 2\n2 3 5 1 1 1 1\n", "loop"),
        (read_settings, "[tracking]\nmax_distanse = 1", "Did you mean tracking.max_distance"),
        (read_settings, "max_gap = 1", "Did you mean tracking.max_gap"),
        (read_settings, "[tracking]\nmax_gap = -1", "tracking.max_gap cannot be -1"),
        (read_cohort, COHORT + "a.tif,m2,wt\n", "a second series is named a"),
        (read_cohort, COHORT + "b.tif,m2,WT\n", "Spell it one way"),
        (read_cohort, COHORT.replace("times", "time"), "Did you mean times"),
    ],
)
def test_messages(reader, text, message, saved):
    with pytest.raises(SpinetrackError, match=message):
        reader(saved(text))


@pytest.mark.parametrize("text", ["0,4.5,7", "0, 4.5, 7", "0 4,5 7", "0;4,5;7"])
def test_lists_of_numbers(text):
    assert parse_numbers(text, "times") == [0, 4.5, 7]


PIECES = [*'\n\0\t ,;"=[]#.-{}', "nan", "1e99", "-1", "0", "²", "input", "tracking", "self", "9" * 400, "\ufeff"]
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.sampled_from(PIECES)), min_size=1, max_size=4)


@pytest.mark.filterwarnings("ignore::spinetrack.SpinetrackWarning")
@pytest.mark.parametrize(
    ("reader", "text"),
    [(points, POINTS), (trace, SWC), (read_settings, TOML + "[input]\nchannel = 1\n"), (read_cohort, COHORT)],
    ids=["points", "swc", "settings", "cohort"],
)
@settings(max_examples=250)
@given(edits=EDITS)
@example(edits=[(0, 1000, "")])
def test_damaged_text_is_read_or_refused_in_one_line(reader, text, saved, edits):
    for place, cut, piece in edits:
        at = int(place * len(text))
        text = text[:at] + piece + text[at + cut :]
    path = saved(text)
    try:
        assert reader(path) is not None
    except SpinetrackError as error:
        assert str(path) in str(error)


@given(st.binary(max_size=40))
def test_any_bytes_are_refused_as_points(saved, content):
    with suppress(SpinetrackError):
        points(saved(content))
        pytest.fail("bytes without a header were read")


def test_time_points_without_points_are_named(saved):
    with pytest.warns(spinetrack.SpinetrackWarning, match="no points at t = 1"):
        points(saved("t,z_um,y_um,x_um\n0,1,1,1"))


@pytest.mark.parametrize("spelling", ["wt\0", "\x1b[32mwt\x1b[0m"])
def test_invisible_characters_make_no_second_group(spelling, saved):
    assert {job.group for job in read_cohort(saved(f"series,animal,group\na,m1,wt\nb,m2,{spelling}\n"))} == {"wt"}


def test_notes_stay_text(tmp_path):
    write_csv(pd.DataFrame({"note": ["=1+1", 'a, "b"\nµ'], "x": [-1.0, 2]}), tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").to_numpy().tolist() == [["'=1+1", -1], ['a, "b"\nµ', 2]]


@pytest.mark.parametrize(("dtype", "values"), [("?", (1, 1)), ("u1", (255, 255)), ("i8", (2**40, 3)), ("f4", (1, 2))])
def test_masks_of_any_type(dtype, values):
    labels = np.zeros((2, 4, 100, 100), dtype)
    labels[1, 1, 5:7, 5:7], labels[1, 2, 50:53, 50] = values
    masks = read_labels(labels, SERIES)
    assert [[mask.size for mask in masks(t)] for t in (0, 1)] == [[], [4, 3]]
    with pytest.raises(SpinetrackError, match="size of the image"):
        read_labels(labels[..., :50], SERIES)
