"""One series' folder of results: whether it is up to date, and whose work its project is."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from spinetrack.cohort.table import Job
from spinetrack.io.files import content_digest, fingerprint, image_files
from spinetrack.io.settings_file import GIVEN, STEPPED
from spinetrack.io.stack import seconds_in
from spinetrack.model.clarity import Probes
from spinetrack.model.names import DEFAULT_FORMATS, PROJECT_FILE
from spinetrack.project.project import Project, analyze, load
from spinetrack.project.teach_and_compare import state_of
from spinetrack.results.methods import changed_settings, steps
from spinetrack.results.report import left_out
from spinetrack.results.sizes import baseline_end
from spinetrack.state.state import State
from spinetrack.storage.archive import holds_other_corrections

STAMP = "batch.json"
"""Written last. It says which job, and which state of the project, the folder's results belong to."""
EDITION = 2
"""Results with a stamp of another edition lack what pooling needs, and are exported again."""
RESULTS = ("spines.csv", "tracks.csv", "dynamics.csv", "events.csv", "branches.csv", "pages.csv", "sizes.csv")


def read_stamp(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        return dict(json.loads((folder / STAMP).read_text("utf-8")))
    return {}


def brought_up_to_date(job: Job, folder: Path) -> tuple[str, list[str]]:
    """The series' status and warnings. A project that a person has saved is never analysed again."""
    path, stamp, request = folder / PROJECT_FILE, read_stamp(folder), _request(job)
    untouched = path.exists() and stamp.get("project") == fingerprint(path) and not stamp.get("kept")
    if path.exists() and (not untouched or holds_other_corrections(path)):
        project = load(path, images=job.path)
        differences = _differences(job, state_of(project), stamp.get("request", request), request)
        if stamp or differences or holds_other_corrections(path):  # else a run was cut off before its stamp
            notes = [f"Its {' and '.join(differences)} have changed, but the proofread project keeps its own."]
            return refreshed(
                folder, project, request=stamp.get("request", request), notes=notes * bool(differences), kept=True
            )
    elif untouched and stamp.get("request") == request and _complete(folder):
        return refreshed(folder)
    given = {name: getattr(job.given, name) for name in GIVEN}
    project = analyze(job.given.read(job.path), job.settings, **given)
    project.export(folder)
    return "analysed", _stamped(folder, project, {"request": request, "kept": False, "notes": []})


def refreshed(folder: Path, project: Project | None = None, **changes: Any) -> tuple[str, list[str]]:
    """Export the folder's project again, if it was saved since its results were written."""
    stamp, path = read_stamp(folder) | changes, folder / PROJECT_FILE
    saved_since = stamp.get("project") != fingerprint(path)
    if saved_since or not _complete(folder) or stamp.get("edition") != EDITION:
        project = project or load(path)
        project.export(folder, [name for name in DEFAULT_FORMATS if name != "project"])
    stamp["kept"] = stamp.get("kept") or saved_since
    warnings = _stamped(folder, project, stamp) if project else stamp["warnings"]
    return "proofread" if stamp["kept"] else "unchanged", warnings


def _complete(folder: Path) -> bool:
    return all((folder / name).exists() for name in RESULTS)


def _request(job: Job) -> dict[str, Any]:
    """All that an analysis depends on, as JSON holds it."""
    given = [*filter(None, (getattr(job.given, name) for name in GIVEN))]
    model = [Path(job.settings.detection.model)] * bool(job.settings.detection.model)
    unused = {name for name in STEPPED if getattr(job.given, name) is None}  # earlier stamps lack them, and still fit
    return {
        "input": job.given.model_dump(mode="json", exclude={*GIVEN, *unused}),
        "settings": job.settings.model_dump(mode="json"),
        "images": list(map(content_digest, image_files([job.path]))),
        "given": [path.exists() and content_digest(path) for path in (*given, *model)],
    }


def _differences(job: Job, state: State, then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    asked, kept = job.given.read(job.path), state.series
    same = {
        "files": asked.source
        and kept.source
        and asked.source.fingerprints == kept.source.fingerprints
        and then["images"] == now["images"],
        "times": (asked.times, asked.time_unit) == (kept.times, kept.time_unit),
        "voxel size or channel": (asked.voxel_size, asked.channel) == (kept.voxel_size, kept.channel),
        "given masks, points, traces or model": then["given"] == now["given"],
        "settings": job.settings == state.settings,
    }
    return [name for name, fits in same.items() if not fits]


def _stamped(folder: Path, project: Project, stamp: dict[str, Any]) -> list[str]:
    """Write the stamp, with what pooling needs to know of the series. Returns its warnings."""
    state, series = state_of(project), project.series
    seconds = seconds_in(series.time_unit)
    facts = {
        "edition": EDITION,
        "project": fingerprint(folder / PROJECT_FILE),
        "warnings": [*stamp.get("notes", ()), *project.warnings],
        "days_per_unit": seconds and seconds / 86400,
        "time_unit": series.time_unit,
        "baseline_end": baseline_end(state),
        "steps": steps(state),
        "corrected": _is_corrected(state),
        "changed": changed_settings(state),
        "model": state.model and state.model.bias,
        "left_out": left_out(state),
        "time_points_left_out": len(state.layout.left_out),
        **image_quality(state),
    }
    (folder / STAMP).write_text(json.dumps(stamp | facts), "utf-8")
    return facts["warnings"]  # type: ignore[return-value]


def _is_corrected(state: State) -> bool:
    """Spines that were given, tagged or noted are kept too, but that corrects nothing."""
    held = state.constraints.ids - {*state.review.tags, *state.review.notes}
    return bool(state.constraints.reject or (state.detects and held))


def image_quality(state: State) -> dict[str, float | None]:
    """The medians along its dendrites."""
    probes = Probes.joined(state.layout.conditions[t].probes for t in state.layout.used)
    if not len(probes):
        return {"blur_um": None, "contrast": None}
    return {"blur_um": float(np.median(probes.blur)), "contrast": float(np.median(probes.contrast))}
