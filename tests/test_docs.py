"""The manual's examples run, and its tables match the code."""

import re
import shlex
from pathlib import Path
from typing import get_args

import pytest

import spinetrack
from spinetrack.cli import main
from spinetrack.io.settings_file import read_settings
from spinetrack.model.names import FORMATS
from spinetrack.plugin.commands import COMMANDS, SHEET_KEYS, SHEET_MOUSE
from tests.helpers import toy_images, write_imagej

ROOT = Path(__file__).parent.parent
PAGES = {path.stem: path for path in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md")))}


def text(page):
    return PAGES[page].read_text("utf-8")


def blocks(page):
    return re.findall(r"^```(console|python|csv|toml)\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for t, image in enumerate(toy_images("o o . o", "o o . o", "o o o .")[0]):
        for name in ("my-series", "other-series"):
            write_imagej(tmp_path / name / f"day{t}.tif", image, "YX")
    for language, code in blocks(page):
        if language == "console":
            assert all(main(shlex.split(line)[1:]) == 0 for line in code.splitlines())
        elif language == "python":
            exec(code, {})
        else:
            (path := tmp_path / f"cohort.{language}").write_text(code)
            assert language == "csv" or read_settings(path)[0] != spinetrack.Settings()


def test_the_demo_without_a_display(tmp_path, capsys):
    assert main(["demo", "--headless", "-o", str(tmp_path)]) == 0
    assert str(tmp_path) in capsys.readouterr().out
    assert len(spinetrack.load(tmp_path / "project.spinetrack").tracks) > 25


def settings_tables():
    lines = []
    for section, values in spinetrack.Settings():
        lines += ["", f"## {section}", "", "| name | in napari | default | range | meaning |", "| --- " * 5 + "|"]
        for name, field in type(values).model_fields.items():
            span, unit = field.json_schema_extra["span"], field.json_schema_extra["unit"]
            allowed = (
                "{:g} to {:g}".format(*span)
                if span
                else ", ".join(c for c in get_args(field.annotation) if isinstance(c, str))
            )
            default = f"{str(field.default).lower().replace('()', '')} {unit}".strip()
            lines.append(f"| `{name}` | {field.title} | {default} | {allowed} | {field.description} |")
    return "\n".join(lines) + "\n"


def test_the_settings_tables_are_current():
    assert text("settings").partition("-->\n")[2] == settings_tables()


def test_every_key_format_column_and_member_is_described(toy):
    assert all(f"| {c.key} | {c.label} | {c.tip} |" in text("proofreading") for c in COMMANDS.values() if c.key)
    assert all(f"| {name} | {tip} |" in text("proofreading") for name, tip in (SHEET_MOUSE | SHEET_KEYS).items())
    named = {
        "files": FORMATS,
        "measurements": [*toy.spines, *toy.tracks, *toy.dynamics, *toy.backbones, *toy.pages, *toy.estimates],
        "python": [name for name in (*dir(spinetrack), *dir(toy)) if name[0] != "_"],
    }
    assert [name for page, names in named.items() for name in names if f"`{name}`" not in text(page)] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
