import io
import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import tifffile

import spinetrack
from spinetrack import SpinetrackError
from spinetrack.model import limits
from tests.helpers import id_at, picture, toy_images, write_imagej


def rewritten(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, change(content) if member == name else content)
    return path


def test_a_project_moves_with_its_images_or_is_told_where_they_went(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "old/images")
    project = spinetrack.analyze(spinetrack.read(sorted((tmp_path / "old/images").iterdir())[:2]))
    project.save(tmp_path / "old/a")
    spines = project.spines
    path = (tmp_path / "old").rename(tmp_path / "new") / "a.spinetrack"
    pd.testing.assert_frame_equal(spinetrack.load(path).spines, spines)

    elsewhere = (tmp_path / "new/images").rename(tmp_path / "elsewhere")
    with pytest.raises(SpinetrackError, match=r"day0\.tif is not where it was.*--images"):
        spinetrack.load(path)
    (elsewhere / "day0.tif").rename(elsewhere / "renamed.tif")
    pd.testing.assert_frame_equal(spinetrack.load(path, images=elsewhere).spines, spines)

    write_imagej(elsewhere / "day1.tif", np.zeros((2, 9, 9), "u1"), "ZYX")
    with pytest.raises(SpinetrackError, match=r"day1\.tif has changed"):
        spinetrack.load(path, images=elsewhere)


def test_an_image_without_a_file_is_stored_inside_and_survives_saving_over_itself(toy, tmp_path):
    loaded = spinetrack.load(toy.save(tmp_path / "a"))
    again = spinetrack.load(loaded.save(tmp_path / "a"))
    np.testing.assert_array_equal(again.series.image(3), toy.series.image(3))


def pickled(_):
    data = io.BytesIO()
    np.save(data, np.array([print], object))
    return data.getvalue()


def edited(**changes):
    return lambda content: json.dumps(json.loads(content) | changes)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("project.json", edited(version=4), "newer spinetrack"),
        ("project.json", edited(transforms=[]), "damaged"),
        ("project.json", edited(constraints={"keep": [999]}), "damaged"),
        ("project.json", lambda content: content[:50], "damaged"),
        ("masks.npy", pickled, "damaged"),
        ("detections.npy", lambda content: content[:-9], "damaged"),
    ],
)
def test_a_damaged_or_newer_file_is_refused_and_left_alone(toy, name, change, message, tmp_path):
    path = rewritten(toy.save(tmp_path / "project"), name, change)
    content = path.read_bytes()
    with pytest.raises(SpinetrackError, match=rf"project\.spinetrack.*{message}"):
        spinetrack.load(path)
    assert path.read_bytes() == content


def test_flipped_bytes_are_harmless_or_refused(toy, tmp_path):
    path, rng = toy.save(tmp_path / "a"), np.random.default_rng(0)
    content, refused = path.read_bytes(), 0
    for place in np.r_[rng.integers(len(content), size=40), len(content) - rng.integers(1, 1500, 80)]:
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x5A]) + content[place + 1 :])
        try:
            loaded = spinetrack.load(path)
        except SpinetrackError:
            refused += 1
        else:
            assert picture(loaded) == picture(toy)
            assert all(np.array_equal(loaded.series.image(t), toy.series.image(t)) for t in range(4))
    assert refused > 40


def test_the_unpacked_size_is_limited(toy, tmp_path, monkeypatch):
    path = toy.save(tmp_path / "a")
    monkeypatch.setattr(limits, "PROJECT_BYTES", 1000)
    with pytest.raises(SpinetrackError, match="above the limit"):
        spinetrack.load(path)


def test_a_kill_during_a_save_leaves_the_previous_file_whole(toy, tmp_path):
    path = toy.save(tmp_path / "a")
    script = f"""
import sys, time, numpy, spinetrack
project = spinetrack.load(sys.argv[1])
project.remove((0, {id_at(toy, 0, 0)}))
numpy.save = lambda *a, **k: (print("writing", flush=True), time.sleep(60))
project.save(sys.argv[1])
"""
    with subprocess.Popen([sys.executable, "-c", script, path], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "writing\n"
        process.kill()
    assert picture(spinetrack.load(path)) == picture(toy)
    assert len(list(tmp_path.iterdir())) == 2
    assert list(toy.save(path).parent.iterdir()) == [path]


def test_a_time_point_is_appended_to_a_proofread_project(folder, analysed, tmp_path):
    *early, last = sorted(folder.iterdir())
    project = spinetrack.analyze(spinetrack.read(early))
    removed, verified = project.tracks.query("time_points == 3").spine_id[:2]
    project.remove((0, removed))
    project.verify(verified)
    project = spinetrack.load(project.save(tmp_path / "a"))
    project.append(last)
    project = spinetrack.load(project.save(tmp_path / "a"))
    assert removed not in project.labels(0)
    assert project.spines.query("verified").spine_id.tolist() == [verified] * 3
    assert project.dynamics.stable.iloc[-1] == pytest.approx(analysed.dynamics.stable.iloc[-1], abs=1)
    with pytest.raises(SpinetrackError, match="in the series already"):
        project.append(last)


def test_bare_stacks_that_were_projected_load_again_also_from_format_1(tmp_path):
    for t, image in enumerate(toy_images("o . o", "o o o")[0]):
        tifffile.imwrite(tmp_path / f"day{t}.tif", np.stack([image // 2] * 4 + [image]), metadata=None)
    project = spinetrack.analyze(spinetrack.read(tmp_path, (1, 0.12, 0.12), max_project=True))
    path = project.save(tmp_path / "out/a")
    assert picture(spinetrack.load(path)) == picture(project)
    assert picture(spinetrack.load(rewritten(path, "project.json", edited(version=1)))) == picture(project)
