"""A paragraph to adapt for the methods of a paper, written from what was run."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

import pandas as pd

from spinetrack.model.settings import Settings
from spinetrack.model.words import number_of
from spinetrack.pipeline.candidates import choose_detector
from spinetrack.results.estimate import checked_share
from spinetrack.state.state import Stage, State

LI = "Li et al. 2011, doi:10.1109/TMI.2010.2090354"
ZHANG = "Zhang et al. 2010, doi:10.1016/j.neuroimage.2010.01.048"
DETECTORS = {
    "network": "the convolutional network that comes with spinetrack (a U-Net)",
    "ridge": "a filter for round spots beside the shaft",
    "ggvf": f"the feature points of the gradient vector flow ({ZHANG})",
}
DEFINITIONS = (
    "Turnover is (gained + lost) / (count before + count after), summed over intervals.",
    "A gain or loss is clear if the spine's own light changed far beyond its usual variation and the noise.",
    "Where a spine could not be observed at a time point, those on either side were compared.",
    "Survival is the Kaplan-Meier estimate for the spines present at first.",
    "Size is the light of the head, less that of the shaft and of neighbouring heads, relative to the shaft's "
    "brightness and to the spine's baseline.",
)


def changed_settings(state: State) -> dict[str, Any]:
    """By dotted name, those in effect that differ from the defaults. A file is known by its name alone."""
    settings = state.settings.updated(segmentation={"shape_prior": state.refines})
    defaults = Settings().model_dump(mode="json")
    changed = {}
    for section, values in settings.model_dump(mode="json").items():
        for name, value in values.items():
            if value != defaults[section][name]:
                changed[f"{section}.{name}"] = _strip_folders(value) if isinstance(value, str) else value
    return changed


def _strip_folders(path: str) -> str:
    """With either kind of slash."""
    return path.replace("\\", "/").split("/")[-1]


def describe_steps(state: State) -> list[str]:
    """A sentence for each thing that was done to a series, in order."""
    changed = ", ".join(f"{name} = {value}" for name, value in changed_settings(state).items())
    settings = f"default settings except {changed}" if changed else "default settings"
    return [
        f"Spines were analysed with spinetrack {version('napari-spinetrack')}, with {settings}.",
        *_describe_dendrites(state),
        *_describe_spines(state),
        *(_describe_tracking(state) if len(state.layout.used) > 1 else ()),
    ]


def _describe_dendrites(state: State) -> Iterator[str]:
    if "dendrites" not in state.given:
        yield "Dendrites were traced automatically."
    elif len(state.layout.used) > 1:
        yield "Dendrites were given as a trace of the first time point, and followed through the others."
    else:
        yield "Dendrites were given as a trace."
    if state.review.traced:
        yield "A person drew or changed some of the traces."


def _describe_spines(state: State) -> Iterator[str]:
    if "labels" in state.given:
        yield "The spines' masks were given."
        return
    if "points" in state.given:
        yield "Spines were given as points."
    else:
        detector = choose_detector(state.settings, state.series.shape, state.voxel_size, state.model)
        if detector == "ggvf" and state.settings.ggvf.deconvolve:
            yield "The images were deconvolved for detection and segmentation."
        yield f"Spines were detected by {DETECTORS[detector]}."
        if state.model and detector == "network":
            yield f"Its candidates were scored anew by a model that was taught on {state.model.examples} examples."
    yield f"Masks were grown by fast marching ({ZHANG})."
    if state.refines and state.stage == Stage.TRACK:
        yield "They were refined with a coupled shape prior (Atabakilachini et al.)."


def _describe_tracking(state: State) -> Iterator[str]:
    if state.layout.registered:
        deformed = any(transform.lattices for transform in state.layout.transforms)
        how = f"by free-form deformation ({LI})" if deformed else "rigidly"
        yield f"Time points were registered {how}."
    if state.review.landmarks:
        yield "A person set landmarks for the registration."
    if state.stage < Stage.TRACK:
        yield "Spines were not tracked."
        return
    if "points" in state.given and state.constraints.must_link:
        yield "Links that were given with the points, or by a person, were kept."
    if state.settings.tracking.tracker == "joint":
        yield "Spines were linked over time by an integer programme, which weighed the light at each spine's place."
    else:
        yield f"Spines were matched between each two time points, and across gaps, by their geometry ({LI})."
    yield from DEFINITIONS


def paragraph(done: Sequence[str], pages: pd.DataFrame, left_out: Sequence[str], *, more: Sequence[str] = ()) -> str:
    """`done` is from `describe_steps`, and `left_out` names what was not analysed."""
    sentences = list(done)
    if left_out:
        sentences.append(f"Left out were: {'; '.join(left_out)}.")
    return " ".join([*sentences, *_describe_checking(pages), *more])


def _describe_checking(pages: pd.DataFrame) -> Iterator[str]:
    share = checked_share(pages)
    if not share["checked_um"]:
        yield "No stretch of dendrite was marked as checked."
        return
    blind = f", {share['blind_um']:.0f} µm of it blind to the series and its group" if share["blind_um"] else ""
    length = f"{share['checked_um']:.0f} of {share['length_um']:.0f} µm"
    yield f"A person checked {length} of dendrite at all time points{blind}."
    yield f"That holds {share['events_checked']} of the {share['events']} gains and losses."
    sampled = pages[pages.checked == "random"]
    if len(sampled):
        were_weighted = sampled.expected_mistakes.notna().all()
        how = ", in proportion to the mistakes expected there" if were_weighted else ""
        yield f"Chance chose {number_of(len(sampled), 'page')} of the sheet{how}."
