"""From an image and its branches to candidates: the detect and segment stages, joined."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from itertools import count
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from spinetrack.detect import ggvf, scored
from spinetrack.imaging.deconvolve import deconvolve, gaussian_psf
from spinetrack.io.axes import with_axes
from spinetrack.io.inputs import open_input
from spinetrack.io.read import read_volume
from spinetrack.model.branch import DISTANCE_WEIGHTS, Backbone, Branch
from spinetrack.model.condition import Condition
from spinetrack.model.detection import NO_BRANCH, SPINE_SCORE, Detection, Seed, heads_of
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.mask import Mask
from spinetrack.model.settings import Ggvf, Settings
from spinetrack.model.taught import SpineModel
from spinetrack.pipeline.attaching import reattach
from spinetrack.segment.anatomy import find_head, measure_head_brightness, reconnect_head
from spinetrack.segment.grow import grow_masks, make_disjoint
from spinetrack.state.state import State

FINE_UM = np.array([0.3, 0.1, 0.1])
"""`auto` takes ggvf for stacks whose voxels are no larger than this."""
SAME_HEAD_UM = 0.6
"""A new seed this close to the head of a detection that is there already adds nothing."""
BORDER_UM = 0.5
"""A seed closer to the border than this loses score, since what the border cuts may be the end of anything."""
LEAST_TRUST = 0.1
"""The share of its score that a seed keeps right at the border."""
TYPICAL_OF = 200
"""So many spines are enough to tell the brightness of a typical one."""
BEST_SCORE = 0.999
"""A score of 1 is kept for what a person has given."""


@dataclass(frozen=True)
class CandidateFinder:
    """One time point, ready to be searched. `existing` detections keep their voxels."""

    t: int
    image: np.ndarray
    voxel_size: np.ndarray
    branches: Sequence[Branch]
    settings: Settings
    existing: Sequence[Detection]
    ids: Iterator[int]
    model: SpineModel | None = None
    condition: Condition = field(default_factory=Condition)
    deconvolved: bool = False

    @classmethod
    def of(
        cls, state: State, t: int, image: np.ndarray, existing: Iterable[Detection] | None = None
    ) -> "CandidateFinder":
        """For a time point that was analysed. Unless told otherwise, all of its candidates keep their voxels."""
        if existing is None:
            existing = state.candidates[t].values()
        return cls(
            t=t,
            image=image,
            voxel_size=state.voxel_size,
            branches=state.layout.branches[t],
            settings=state.settings,
            existing=list(existing),
            ids=count(state.next_id),
            model=state.model,
            condition=state.layout.conditions[t],
        )

    @property
    def detector(self) -> str:
        return choose_detector(self.settings, self.image.shape, self.voxel_size, self.model)

    @property
    def scorer(self) -> scored.Scorer:
        """ggvf has no map of scores, so the network stands in where one is needed."""
        module = "network" if self.detector == "ggvf" else self.detector
        return import_module(f"spinetrack.detect.{module}").score_heads

    def detect(self, along: Sequence[Branch] | None = None) -> list[Detection]:
        """The candidates `along` some stretches; by default, along all branches."""
        settings = self.settings
        if along is None:
            along = self.branches
        if self.detector != "ggvf":
            seeds = scored.find_seeds(
                self.scorer, self.image, self.voxel_size, self.branches, settings.detection, along, self.model
            )
            return self.offer(seeds)
        image = sharpen_if_asked(self.image, self.voxel_size, settings.ggvf)
        seeds = ggvf.find_seeds(image, self.voxel_size, along, settings.detection, settings.ggvf)
        return replace(self, image=image, deconvolved=settings.ggvf.deconvolve).offer(seeds)

    def offer(self, seeds: Sequence[Seed]) -> list[Detection]:
        """Candidates from the seeds that are new and grow into more than a speck."""
        least_pixels = self.settings.segmentation.min_size / self.voxel_size[1:].prod()
        return [d for d in self.grow(self._screen(seeds)) if len(d.footprint) >= least_pixels]

    def _screen(self, seeds: Sequence[Seed]) -> list[Seed]:
        """The seeds that are new and in the image, with lower scores near its border."""
        heads = np.array([seed.head for seed in seeds]).reshape(-1, 3)
        to_existing, _ = KDTree(heads_of(self.existing) * DISTANCE_WEIGHTS).query(heads * DISTANCE_WEIGHTS)
        clearance = self.condition.clearance(heads, self.image.shape, self.voxel_size)
        trust = (clearance / BORDER_UM).clip(LEAST_TRUST, 1)
        screened = []
        for k, seed in enumerate(seeds):
            if to_existing[k] > SAME_HEAD_UM and clearance[k] >= 0:
                score = seed.score * trust[k] if seed.core is None else seed.score
                screened.append(replace(seed, score=min(score, BEST_SCORE)))
        return screened

    def grow(self, seeds: Sequence[Seed]) -> list[Detection]:
        return list(filter(None, self.grow_each(seeds)))

    def grow_each(self, seeds: Sequence[Seed]) -> list[Detection | None]:
        """A detection for each seed, or None if it gets no voxel."""
        taken = [d.mask for d in self.existing]
        level = self.settings.segmentation.level
        masks = grow_masks(
            self.image, self.voxel_size, seeds, self.branches, level=level, taken=taken, deconvolved=self.deconvolved
        )
        filled = [k for k, mask in enumerate(masks) if mask.size]
        grown = self._describe([masks[k] for k in filled], [seeds[k] for k in filled])
        whole = self._scale_brightness(self._add_necks(grown, taken))
        by_seed = dict(zip(filled, whole, strict=True))
        return [by_seed.get(k) for k in range(len(seeds))]

    def adopt(self, masks: Sequence[Mask]) -> list[Detection]:
        """A detection for each mask, as it is."""
        backbone = Backbone(self.branches)
        seeds = [Seed(find_head(mask, self.voxel_size, backbone)) for mask in masks]
        return self._scale_brightness(self._describe(masks, seeds))

    def _add_necks(self, grown: list[Detection], taken: list[Mask]) -> list[Detection]:
        """Join each mask to its base, through the voxels that no mask has."""
        joined = [reconnect_head(d.mask, d.base, self.image, self.voxel_size) if d.branch_id else d.mask for d in grown]
        necks = make_disjoint(joined, taken=[*taken, *(d.mask for d in grown)])
        return [replace(d, mask=d.mask | neck) for d, neck in zip(grown, necks, strict=True)]

    def _describe(self, masks: Sequence[Mask], seeds: Sequence[Seed]) -> list[Detection]:
        """Their brightness is in the image's own unit."""
        detections = []
        for mask, seed in zip(masks, seeds, strict=True):
            brightness = measure_head_brightness(self.image, seed.head, self.voxel_size)
            detections.append(
                Detection(next(self.ids), self.t, mask, seed.head, seed.head, NO_BRANCH, seed.score, brightness)
            )
        return reattach(detections, self.voxel_size, Backbone(self.branches))

    def _scale_brightness(self, detections: list[Detection]) -> list[Detection]:
        """Brightness as a multiple of the typical spine's, so that it compares between days."""
        if not detections:
            return []
        typical = self._typical_brightness(detections)
        return [replace(d, brightness=max(d.brightness, 0) / typical if typical > 0 else 1.0) for d in detections]

    def _typical_brightness(self, new: list[Detection]) -> np.floating:
        """The median of the likely spines, old and new, or failing those of all that are new."""
        old_heads = [d.head for d in self.existing if d.score >= SPINE_SCORE][:TYPICAL_OF]
        likely = [measure_head_brightness(self.image, head, self.voxel_size) for head in old_heads]
        likely += [d.brightness for d in new if d.score >= SPINE_SCORE]
        return np.median(likely[:TYPICAL_OF] or [d.brightness for d in new])


def choose_detector(
    settings: Settings, shape: tuple[int, ...], voxel_size: np.ndarray, model: SpineModel | None
) -> str:
    if settings.detection.detector != "auto":
        return settings.detection.detector
    fine = shape[0] > 1 and (voxel_size <= FINE_UM).all()
    return "ggvf" if fine and not model else "network"


def sharpen_if_asked(image: np.ndarray, voxel_size: np.ndarray, settings: Ggvf) -> np.ndarray:
    """The image deconvolved, if the settings ask for that."""
    if not settings.deconvolve:
        return image
    if settings.psf_file:
        psf = _read_psf(settings.psf_file)
    else:
        psf = gaussian_psf(
            voxel_size,
            aperture=settings.numerical_aperture,
            wavelength=settings.wavelength,
            index=settings.refractive_index,
        )
    return deconvolve(image, voxel_size, psf, settings.iterations)


def _read_psf(file: str) -> np.ndarray:
    """The image of a bead, less its darkest value."""
    stack = open_input(Path(file))[0][0]
    axes = "ZYX"[-len(stack.shape) :]
    volume = read_volume(with_axes(stack, axes), 0, 0)
    psf = np.nan_to_num(volume.astype(float))
    if not np.ptp(psf):
        raise SpinetrackError(f"{file}: the PSF is blank. Choose an image of one bead.")
    return psf - psf.min()
