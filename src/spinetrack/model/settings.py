"""Every setting, declared once. Forms, TOML files and the table in the docs derive from this."""

import re
from difflib import get_close_matches
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, NonNegativeInt, ValidationError

from spinetrack.model.errors import SpinetrackError
from spinetrack.model.names import Detector

RETIRED = ("adapt",)
"""Settings that are still accepted, but have no effect."""


def setting(
    default: Any,
    title: str,
    help: str,
    span: tuple[float, float] | None = None,
    unit: str = "",
    *,
    common: bool = False,
) -> Any:
    """`span` is the allowed range. Forms fold a setting away unless it is `common`."""
    low, high = span or (None, None)
    extra: dict[str, Any] = {"unit": unit, "common": common, "span": span}
    return Field(default, title=title, description=help, ge=low, le=high, json_schema_extra=extra)


def _split_text(value: Any) -> Any:
    """A flag or a cell of a table gives time points as text."""
    return re.findall(r"[^\s,;.]+", str(value)) if isinstance(value, str | int) else value


TimePoints = Annotated[tuple[NonNegativeInt, ...], BeforeValidator(_split_text)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Tracing(Section):
    min_branch_length: float = setting(
        6.0, "Shortest branch", "Shorter lines are spines or clutter.", (1, 200), "µm", common=True
    )
    min_contrast: float = setting(
        4.0,
        "Least contrast",
        "Ridge strength a dendrite needs. Lower it to find dimmer ones.",
        (1, 100),
        "× noise",
        common=True,
    )
    link_distance: float = setting(
        1.2, "Link distance", "Gaps in a centre line up to this are bridged.", (0.4, 5), "µm"
    )
    search_radius: float = setting(
        6.0, "Following radius", "How far a followed branch may bend between time points.", (1, 20), "µm"
    )
    beam_width: int = setting(12, "Beam width", "Partial matches kept while following a branch.", (1, 200))
    mend_faults: bool = setting(
        True, "Mend faults", "Realign scan lines. Set aside flashes, padding, scale bars, somata and blur.", common=True
    )


class Detecting(Section):
    detector: Detector = setting(
        "auto", "Detector", "auto takes ggvf for finely sampled stacks and the network otherwise.", common=True
    )
    max_spine_length: float = setting(
        3.5, "Longest spine", "Heads further from the shaft's surface are ignored.", (0.5, 10), "µm", common=True
    )
    sideways_only: bool = setting(
        True, "Sideways only", "With slices 0.4 µm or more apart, skip spines above or below the shaft."
    )
    min_score: float = setting(0.06, "Weakest candidate", "Candidates that score lower are not offered.", (0.01, 1))
    model: str = setting("", "Taught model", "A .spinemodel file that rescores the network's candidates.", common=True)


class Ggvf(Section):
    deconvolve: bool = setting(
        False, "Deconvolve", "Undo the blur of your optics before looking for spines.", common=True
    )
    numerical_aperture: float = setting(1.4, "Numerical aperture", "Of the objective, for the PSF.", (0.1, 1.7))
    wavelength: float = setting(0.52, "Wavelength", "Of the emitted light, for the PSF.", (0.3, 1.5), "µm")
    refractive_index: float = setting(1.515, "Refractive index", "Of the immersion medium, for the PSF.", (1, 1.8))
    psf_file: str = setting("", "PSF file", "A measured PSF with the image's voxel size, used if given.")
    iterations: int = setting(
        15, "Deconvolution steps", "More steps sharpen more, as far as the noise allows.", (1, 500)
    )
    threshold: float = setting(
        0.35, "Threshold", "The foreground level. Lower it for dim spines.", (0.05, 3), "× Otsu", common=True
    )
    smoothing: float = setting(0.5, "Flow smoothing K", "Small values smooth only deep inside objects.", (0.05, 5))
    min_shape: float = setting(0.01, "Least shape measure", "Feature points that measure less are dropped.", (0, 1))


class Segmenting(Section):
    level: float = setting(
        0.48, "Mask level", "A mask ends where brightness falls to this share of its head's.", (0.05, 0.95), common=True
    )
    min_size: float = setting(
        0.03, "Smallest spine", "Masks with less area, seen from above, are dropped.", (0, 2), "µm²"
    )
    shape_prior: bool = setting(
        False, "Refine by shape prior", "Refine each mask from the one before it. For 2D, or slices from 0.4 µm apart."
    )


class Registering(Section):
    deformable: bool = setting(True, "Deformable", "Follow warps of the tissue as well as its drift.", common=True)
    grid_spacing: float = setting(
        6.0, "Finest grid", "The distance between control points.", (2, 100), "µm", common=True
    )
    smoothness: float = setting(2.0, "Smoothness α", "Higher values give a stiffer warp.", (0, 1000))
    repulsion: float = setting(5.5, "Repulsion ω", "Keeps different branches from being laid on each other.", (0, 1000))
    image_weight: float = setting(5.0, "Image weight", "Brightness beside shape. 0 matches shapes alone.", (0, 100))
    leave_out: TimePoints = setting((), "Leave out", "Time points that are not analysed. The intervals span them.")
    force_in: TimePoints = setting((), "Force in", "Time points that are analysed even if they match no other.")


class Tracking(Section):
    tracker: Literal["joint", "pairwise"] = setting(
        "joint", "Tracker", "joint decides over all time points; pairwise links fixed detections.", common=True
    )
    max_distance: float = setting(
        3.0, "Largest move", "Of a head between time points, after registration.", (0.1, 10), "µm", common=True
    )
    max_gap: int = setting(2, "Longest gap", "A spine absent for longer returns as a new one.", (0, 20), "time points")
    threshold: float = setting(
        0.35,
        "Spine threshold",
        "Scores above this speak for a spine. Lower it to find more.",
        (0.02, 0.98),
        common=True,
    )
    event_cost: float = setting(
        1.5, "Cost of a gain or loss", "The evidence that it needs where the light says nothing.", (0.1, 20), "log odds"
    )
    look_again: bool = setting(
        True, "Look again", "Offer a candidate where the detector has none, but a spine's light remains."
    )
    adapt: bool = setting(True, "Adapt to the series", "Has no effect. Earlier settings files may still name it.")


class Measuring(Section):
    resolution: float = setting(0.4, "Resolution", "Necks that measure less are flagged.", (0.01, 2), "µm", common=True)
    stubby_below: float = setting(
        0.9, "Stubby below", "The length to width ratio below which a spine is stubby.", (0.1, 10)
    )
    thin_above: float = setting(2.0, "Thin above", "The slenderness above which a spine is thin.", (0.1, 20))
    neck_below: float = setting(0.85, "Neck below", "A waist under this share of the head's width is a neck.", (0, 1))
    filopodium_above: float = setting(
        3.0, "Filopodium above", "Thin spines longer than this are filopodia.", (0.5, 20), "µm"
    )
    persistent_after: float = setting(
        0.0,
        "Persistent after",
        "The lifetime that makes a spine persistent. 0 means half the series.",
        (0, 1e6),
        "time units",
        common=True,
    )
    baseline_points: int = setting(
        0,
        "Baseline",
        "A spine's first time points, which set its baseline size. 0 takes those before time 0, or one.",
        (0, 1000),
    )
    neighbours_within: float = setting(
        5.0, "Neighbours within", "Of a tagged spine, along the dendrite.", (0, 1000), "µm"
    )


class Settings(Section):
    """All settings, by stage. Sections may be given as dicts: `Settings(tracking={"max_gap": 1})`."""

    tracing: Tracing = Tracing()
    detection: Detecting = Detecting()
    ggvf: Ggvf = Ggvf()
    segmentation: Segmenting = Segmenting()
    registration: Registering = Registering()
    tracking: Tracking = Tracking()
    measurement: Measuring = Measuring()

    def __init__(self, /, **sections: Any) -> None:
        try:
            super().__init__(**sections)
        except ValidationError as error:
            raise SpinetrackError(_explain(error)) from None

    def updated(self, **sections: dict[str, Any]) -> "Settings":
        """A copy with some values changed: `settings.updated(tracking={"max_gap": 1})`."""
        values = self.model_dump()
        for name, changes in sections.items():
            if isinstance(changes, dict):
                values[name] = {**values.get(name, {}), **changes}
            else:
                values[name] = changes
        return Settings(**values)


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    name = ".".join(map(str, first["loc"]))
    if first["type"] != "extra_forbidden":
        return f"setting {name} cannot be {first['input']!r}. {first['msg']}."
    return f"there is no setting {name}. Did you mean {_suggest_setting(name, key=first['loc'][-1])}?"


def _suggest_setting(name: str, key: str | int) -> str:
    """A setting with the same key in another section or, failing that, the name that is spelt most alike."""
    sections = Settings().model_dump()
    known = list(sections)
    for section, keys in sections.items():
        known += [f"{section}.{known_key}" for known_key in keys]
    for known_name in known:
        if known_name.endswith(f".{key}"):
            return known_name
    return get_close_matches(name, known, n=1, cutoff=0)[0]
