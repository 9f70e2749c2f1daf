"""Warnings of input that cannot be right, although it can be analysed."""

from collections.abc import Iterator

import numpy as np

from spinetrack.model.detection import heads_of
from spinetrack.model.layout import Layout
from spinetrack.model.transform import ZOOMED
from spinetrack.model.words import grouped, in_words, times_in_words
from spinetrack.state.state import State

THICKER = 1.6
"""From day to day, the thickness of shafts in z varies by less than this factor."""
SPINE_REACH_UM = 3.0
"""Few heads lie further than this from the surface of their shaft."""


def misleading_input(state: State) -> Iterator[str]:
    layout = state.layout
    yield from _false_brightness(layout)
    yield from _other_zooms(layout)
    yield from _other_slice_distances(layout)
    yield from _offset_channels(layout)
    yield from _stray_marks(state)


def _false_brightness(layout: Layout) -> Iterator[str]:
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


def _other_zooms(layout: Layout) -> Iterator[str]:
    """Against the first time point, so that one that differs is named once."""
    zooms = np.cumprod([layout.transforms[t].zoom for t in layout.used[1:]]).tolist()
    odd = {t: f"{zoom:.1f}" for t, zoom in zip(layout.used[1:], zooms, strict=True) if max(zoom, 1 / zoom) >= ZOOMED}
    if said := [f"{zoom} times as large at {times_in_words(times)}" for zoom, times in grouped(odd).items()]:
        yield (
            f"things show {in_words(said)} as at t = {layout.used[0]}, as at another zoom. Sizes and lengths are then "
            "wrong. Resample those images to one pixel size, or leave them out."
        )


def _other_slice_distances(layout: Layout) -> Iterator[str]:
    """Against the usual time point. Of two, that is the first."""
    known = {t: thickness for t in layout.used if (thickness := layout.conditions[t].thickness)}
    if len(known) < 2:
        return
    usual = np.median(list(known.values())) if len(known) > 2 else known[min(known)]
    if odd := [t for t, thickness in known.items() if max(thickness / usual, usual / thickness) >= THICKER]:
        yield (
            f"at {times_in_words(odd)} the shafts are far thinner or thicker in z than at the rest, as with another "
            "slice distance. If so, resample those stacks, or leave them out."
        )


def _offset_channels(layout: Layout) -> Iterator[str]:
    for channel, *offset in (one for condition in layout.conditions for one in condition.offset_channels):
        parts = [f"{abs(um):.1f} µm in {axis}" for axis, um in zip("zyx", offset, strict=True) if abs(um) >= 0.05]
        yield (
            f"channel {channel} is offset against the analysed one by {in_words(parts)}, so its light and enrichment "
            "are wrong. Align the channels in another tool."
        )


def _stray_marks(state: State) -> Iterator[str]:
    if state.detects:
        return
    on_dendrite = total = 0
    for t in state.layout.used:
        if len(backbone := state.layout.backbone(t)) and state.candidates[t]:
            distance, nearest = backbone.nearest(heads_of(list(state.candidates[t].values())))
            on_dendrite += int((distance - backbone.radii[nearest] <= SPINE_REACH_UM).sum())
            total += len(distance)
    if on_dendrite < total / 2:
        yield (
            f"{total - on_dendrite} of the {total} given spines lie on no dendrite. Check that x and y are not "
            "exchanged, that positions are in µm, and that they belong to these images."
        )
