"""Warnings of input that cannot be right, although it can be analysed."""

from collections.abc import Iterator

import numpy as np

from spinetrack.model.detection import heads_of
from spinetrack.model.layout import Layout
from spinetrack.model.transform import LEAST_ZOOM_FACTOR
from spinetrack.model.words import group_keys_by_value, in_words, times_in_words
from spinetrack.state.state import State

THICKNESS_FACTOR = 1.6
"""From day to day, the thickness of shafts in z varies by less than this factor."""
SPINE_REACH_UM = 3.0
"""Few heads lie further than this from the surface of their shaft."""
LEAST_NAMED_OFFSET_UM = 0.05
"""A smaller offset along an axis would read as 0.0 µm."""


def warn_of_misleading_input(state: State) -> Iterator[str]:
    layout = state.layout
    yield from _warn_of_false_brightness(layout)
    yield from _warn_of_other_zooms(layout)
    yield from _warn_of_other_slice_distances(layout)
    yield from _warn_of_offset_channels(layout)
    yield from _warn_of_stray_marks(state)


def _warn_of_false_brightness(layout: Layout) -> Iterator[str]:
    if wrapped := [t for t, condition in enumerate(layout.conditions) if condition.wrapped]:
        yield (
            f"at {times_in_words(wrapped)} pixels wrap around, as when unsigned values are saved as signed, or "
            "negative ones as unsigned. Spines and sizes are wrong there. Export the images again in their own type."
        )
    if clipped := [t for t in layout.used if layout.conditions[t].clipped_black]:
        yield (
            f"at {times_in_words(clipped)} the image is clipped at the black level, which hides faint spines and "
            "inflates changes of size. Use images whose background was not cut off."
        )


def _warn_of_other_zooms(layout: Layout) -> Iterator[str]:
    """Against the first time point, so that one that differs is named once."""
    zoom = 1.0
    odd = {}
    for t in layout.used[1:]:
        zoom *= layout.transforms[t].zoom
        if max(zoom, 1 / zoom) >= LEAST_ZOOM_FACTOR:
            odd[t] = f"{zoom:.1f}"
    if odd:
        said = [
            f"{factor} times as large at {times_in_words(times)}" for factor, times in group_keys_by_value(odd).items()
        ]
        yield (
            f"things show {in_words(said)} as at t = {layout.used[0]}, as at another zoom. Sizes and lengths are then "
            "wrong. Resample those images to one pixel size, or leave them out."
        )


def _warn_of_other_slice_distances(layout: Layout) -> Iterator[str]:
    """Against the usual time point. Of two, that is the first."""
    known = {t: layout.conditions[t].thickness for t in layout.used if layout.conditions[t].thickness}
    if len(known) < 2:
        return
    usual = np.median(list(known.values())) if len(known) > 2 else known[min(known)]
    odd = [t for t, thickness in known.items() if max(thickness / usual, usual / thickness) >= THICKNESS_FACTOR]
    if odd:
        yield (
            f"at {times_in_words(odd)} the shafts are far thinner or thicker in z than at the rest, as with another "
            "slice distance. If so, resample those stacks, or leave them out."
        )


def _warn_of_offset_channels(layout: Layout) -> Iterator[str]:
    for condition in layout.conditions:
        for channel, *offset in condition.offset_channels:
            yield (
                f"channel {channel} is offset against the analysed one by {_offset_in_words(offset)}, so its light and "
                "enrichment are wrong. Align the channels in another tool."
            )


def _offset_in_words(offset: list[float]) -> str:
    """Such as "0.5 µm in z and 0.2 µm in x"."""
    sizes = {axis: abs(um) for axis, um in zip("zyx", offset, strict=True)}
    return in_words([f"{um:.1f} µm in {axis}" for axis, um in sizes.items() if um >= LEAST_NAMED_OFFSET_UM])


def _warn_of_stray_marks(state: State) -> Iterator[str]:
    if state.detects:
        return
    on_dendrite = total = 0
    for t in state.layout.used:
        backbone = state.layout.backbone(t)
        if len(backbone) and state.candidates[t]:
            distance, nearest = backbone.nearest(heads_of(state.candidates[t].values()))
            from_surface = distance - backbone.radii[nearest]
            on_dendrite += int((from_surface <= SPINE_REACH_UM).sum())
            total += len(distance)
    if on_dendrite < total / 2:
        yield (
            f"{total - on_dendrite} of the {total} given spines lie on no dendrite. Check that x and y are not "
            "exchanged, that positions are in µm, and that they belong to these images."
        )
