"""One series' folder of results: whether it is up to date, and whose work its project is."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from spinetrack.cohort.table import Job
from spinetrack.io.files import find_image_files, fingerprint, hash_contents
from spinetrack.io.settings_file import GIVEN_FILE_OPTIONS, TIME_STEP_OPTIONS
from spinetrack.io.units import seconds_in
from spinetrack.model.clarity import Probes
from spinetrack.model.names import DEFAULT_FORMATS, PROJECT_FILE
from spinetrack.project.project import Project, analyze, load
from spinetrack.project.teach_and_compare import state_of
from spinetrack.results.methods import changed_settings, describe_steps
from spinetrack.results.report import describe_left_out
from spinetrack.results.sizes import baseline_end
from spinetrack.state.state import State
from spinetrack.storage.archive import holds_other_corrections

STAMP = "batch.json"
"""Written last. It says which job, and which state of the project, the folder's results belong to."""
EDITION = 2
"""Results with a stamp of another edition lack what pooling needs, and are exported again."""
RESULTS = ("spines.csv", "tracks.csv", "dynamics.csv", "events.csv", "branches.csv", "pages.csv", "sizes.csv")
SECONDS_PER_DAY = 86400


def read_stamp(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads((folder / STAMP).read_text("utf-8")))
    return {}


def bring_up_to_date(job: Job, folder: Path) -> tuple[str, list[str]]:
    """Returns the series' status and warnings. A project that a person has saved is never analysed again."""
    path = folder / PROJECT_FILE
    stamp = read_stamp(folder)
    request = _describe_request(job)
    if not path.exists():
        return _analyse(job, folder, request)

    is_as_batch_left_it = stamp.get("project") == fingerprint(path) and not stamp.get("kept")
    if is_as_batch_left_it and not holds_other_corrections(path):
        if stamp.get("request") == request and _has_all_results(folder):
            return refresh_results(folder)
        return _analyse(job, folder, request)

    project = load(path, images=job.path)
    earlier_request = stamp.get("request", request)
    differences = _list_differences(job, state_of(project), earlier_request, request)
    was_cut_off_before_stamp = not (stamp or differences or holds_other_corrections(path))
    if was_cut_off_before_stamp:
        return _analyse(job, folder, request)
    notes = []
    if differences:
        notes.append(f"Its {' and '.join(differences)} have changed, but the proofread project keeps its own.")
    return refresh_results(folder, project, request=earlier_request, notes=notes, kept=True)


def _analyse(job: Job, folder: Path, request: dict[str, Any]) -> tuple[str, list[str]]:
    given = {name: getattr(job.given, name) for name in GIVEN_FILE_OPTIONS}
    project = analyze(job.given.read(job.path), job.settings, **given)
    project.export(folder)
    warnings = _write_stamp(folder, project, {"request": request, "kept": False, "notes": []})
    return "analysed", warnings


def refresh_results(folder: Path, project: Project | None = None, **changes: Any) -> tuple[str, list[str]]:
    """Export the folder's project again, if it was saved since its results were written.

    `changes` go into the stamp. Returns the series' status and warnings.
    """
    path = folder / PROJECT_FILE
    stamp = read_stamp(folder) | changes
    saved_since = stamp.get("project") != fingerprint(path)
    if saved_since or not _has_all_results(folder) or stamp.get("edition") != EDITION:
        project = project or load(path)
        project.export(folder, [name for name in DEFAULT_FORMATS if name != "project"])
    stamp["kept"] = stamp.get("kept") or saved_since
    status = "proofread" if stamp["kept"] else "unchanged"
    warnings = _write_stamp(folder, project, stamp) if project else stamp["warnings"]
    return status, warnings


def _has_all_results(folder: Path) -> bool:
    return all((folder / name).exists() for name in RESULTS)


def _describe_request(job: Job) -> dict[str, Any]:
    """All that an analysis depends on, as JSON holds it."""
    given_files = [getattr(job.given, name) for name in GIVEN_FILE_OPTIONS if getattr(job.given, name)]
    if job.settings.detection.model:
        given_files.append(Path(job.settings.detection.model))
    unused = {
        name for name in TIME_STEP_OPTIONS if getattr(job.given, name) is None
    }  # earlier stamps lack them, and still fit
    return {
        "input": job.given.model_dump(mode="json", exclude={*GIVEN_FILE_OPTIONS, *unused}),
        "settings": job.settings.model_dump(mode="json"),
        "images": [hash_contents(path) for path in find_image_files([job.path])],
        "given": [hash_contents(path) if path.exists() else False for path in given_files],
    }


def _list_differences(job: Job, state: State, then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """What a job asks for otherwise than a kept project has it. `then` and `now` are their requests."""
    asked = job.given.read(job.path)
    kept = state.series
    same_sources = asked.source and kept.source and asked.source.fingerprints == kept.source.fingerprints
    same = {
        "files": same_sources and then["images"] == now["images"],
        "times": (asked.times, asked.time_unit) == (kept.times, kept.time_unit),
        "voxel size or channel": (asked.voxel_size, asked.channel) == (kept.voxel_size, kept.channel),
        "given masks, points, traces or model": then["given"] == now["given"],
        "settings": job.settings == state.settings,
    }
    return [name for name, fits in same.items() if not fits]


def _write_stamp(folder: Path, project: Project, stamp: dict[str, Any]) -> list[str]:
    """With what pooling needs to know of the series. Returns its warnings."""
    state = state_of(project)
    time_unit = project.series.time_unit
    seconds = seconds_in(time_unit)
    warnings = [*stamp.get("notes", ()), *project.warnings]
    facts = {
        "edition": EDITION,
        "project": fingerprint(folder / PROJECT_FILE),
        "warnings": warnings,
        "days_per_unit": seconds and seconds / SECONDS_PER_DAY,
        "time_unit": time_unit,
        "baseline_end": baseline_end(state),
        "steps": describe_steps(state),
        "corrected": _is_corrected(state),
        "changed": changed_settings(state),
        "model": state.model.bias if state.model else None,
        "left_out": describe_left_out(state),
        "time_points_left_out": len(state.layout.left_out),
        **measure_image_quality(state),
    }
    (folder / STAMP).write_text(json.dumps(stamp | facts), "utf-8")
    return warnings


def _is_corrected(state: State) -> bool:
    """Spines that were given, tagged or noted are kept too, but that corrects nothing."""
    held = state.constraints.ids - {*state.review.tags, *state.review.notes}
    return bool(state.constraints.reject or (state.detects and held))


def measure_image_quality(state: State) -> dict[str, float | None]:
    """The medians along its dendrites."""
    probes = Probes.joined(state.layout.conditions[t].probes for t in state.layout.used)
    if not len(probes):
        return {"blur_um": None, "contrast": None}
    return {"blur_um": float(np.median(probes.blur)), "contrast": float(np.median(probes.contrast))}
