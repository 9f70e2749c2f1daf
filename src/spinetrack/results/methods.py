"""A paragraph to adapt for the methods of a paper."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from spinetrack.model.settings import Settings
from spinetrack.state.state import State

LI = "Li et al. 2011, doi:10.1109/TMI.2010.2090354"
ZHANG = "Zhang et al. 2010, doi:10.1016/j.neuroimage.2010.01.048"
DEFINITIONS = (
    "Turnover is (gained + lost) / (count before + count after), summed over intervals. A gain or loss is clear if the "
    "spine's own light changed far beyond its usual variation and the noise. Where a spine could not be observed at a "
    "time point, those on either side were compared. "
    "Survival is the Kaplan-Meier estimate for the "
    "spines present at first. Size is the light of the head, less that of "
    "the shaft and of neighbouring heads, relative "
    "to the shaft's brightness and to the spine's baseline."
)


def changed_settings(state: State) -> dict[str, Any]:
    """By dotted name, those in effect that differ from the defaults. A file is known by its name alone."""
    settings = state.settings.updated(segmentation={"shape_prior": state.refines})
    defaults = Settings().model_dump(mode="json")
    return {
        f"{section}.{name}": value.replace("\\", "/").rpartition("/")[2] if isinstance(value, str) else value
        for section, values in settings.model_dump(mode="json").items()
        for name, value in values.items()
        if value != defaults[section][name]
    }


def paragraph(changed: Mapping[str, Any], share: Mapping[str, float], left_out: list[str], *, more: str = "") -> str:
    """`share` is from `estimate.checked_share`, and `left_out` names what was not analysed."""
    settings = "default settings" + (" except " + ", ".join(f"{k} = {v}" for k, v in changed.items())) * bool(changed)
    blind = f", {share['blind_um']:.0f} µm of it blind to the series and its group" * bool(share["blind_um"])
    checked = (
        f"A person checked {share['checked_um']:.0f} of {share['length_um']:.0f} "
        f"µm of dendrite at all time points{blind}. "
        f"That holds {share['events_checked']} of the {share['events']} gains and losses."
        if share["checked_um"]
        else "No stretch of dendrite was marked as checked."
    )
    sentences = [
        f"Spines were analysed with spinetrack {version('napari-spinetrack')}, with {settings}.",
        f"Time points were registered by free-form deformation ({LI}), masks were grown by fast marching ({ZHANG}), "
        "and spines were linked over time by an integer programme, which weighed the light at each spine's place.",
        DEFINITIONS,
        checked,
        f"Left out were: {'; '.join(left_out)}." * bool(left_out),
        "Masks were refined with a coupled shape prior (Atabakilachini et al.)."
        * ("segmentation.shape_prior" in changed),
        more,
    ]
    return " ".join(filter(None, sentences))
