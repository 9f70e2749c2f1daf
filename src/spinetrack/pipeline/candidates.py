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
from spinetrack.model.branch import SQUASH, Backbone, Branch
from spinetrack.model.condition import Condition
from spinetrack.model.detection import NO_BRANCH, SPINE_SCORE, Detection, Seed, heads_of
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.layout import Layout
from spinetrack.model.mask import Mask
from spinetrack.model.settings import Ggvf, Settings
from spinetrack.model.taught import SpineModel
from spinetrack.segment.anatomy import attach, head_brightness, head_of, reconnected
from spinetrack.segment.grow import disjoint, grow_masks
from spinetrack.state.state import State

FINE_UM = np.array([0.3, 0.1, 0.1])
"""`auto` takes ggvf for stacks whose voxels are no larger than this."""
SAME_HEAD_UM = 0.6
"""A new seed this close to the head of a detection that is there already adds nothing."""
BORDER_UM = 0.5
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
        there, layout = list(state.candidates[t].values() if existing is None else existing), state.layout
        scene = t, image, state.voxel_size, layout.branches[t]
        return cls(*scene, state.settings, there, count(state.next_id), state.model, layout.conditions[t])

    @property
    def detector(self) -> str:
        return detector_for(self.settings, self.image.shape, self.voxel_size, self.model)

    @property
    def scorer(self) -> scored.Scorer:
        """ggvf has no map of scores, so the network stands in where one is needed."""
        return import_module(f"spinetrack.detect.{self.detector.replace('ggvf', 'network')}").score_heads

    def detect(self, along: Sequence[Branch] | None = None) -> list[Detection]:
        """The candidates `along` some stretches; by default, along all branches."""
        settings, along = self.settings, self.branches if along is None else along
        if self.detector != "ggvf":
            scene = self.image, self.voxel_size, self.branches
            return self.offer(scored.find_seeds(self.scorer, *scene, settings.detection, along, self.model))
        image = sharpened(self.image, self.voxel_size, settings.ggvf)
        seeds = ggvf.find_seeds(image, self.voxel_size, along, settings.detection, settings.ggvf)
        return replace(self, image=image, deconvolved=settings.ggvf.deconvolve).offer(seeds)

    def offer(self, seeds: Sequence[Seed]) -> list[Detection]:
        """Candidates from the seeds that are new and grow into more than a speck."""
        heads = np.array([seed.head for seed in seeds]).reshape(-1, 3)
        new = KDTree(heads_of(self.existing) * SQUASH).query(heads * SQUASH)[0] > SAME_HEAD_UM
        clearance = self.condition.clearance(heads, self.image.shape, self.voxel_size)
        trust = (clearance / BORDER_UM).clip(0.1, 1)  # what the border cuts may be the end of anything
        seeds = [
            replace(seed, score=min(seed.score * (trust[k] if seed.core is None else 1), BEST_SCORE))
            for k, seed in enumerate(seeds)
            if new[k] and clearance[k] >= 0
        ]
        smallest = self.settings.segmentation.min_size / self.voxel_size[1:].prod()
        return [d for d in self.grow(seeds) if len(d.footprint) >= smallest]

    def grow(self, seeds: Sequence[Seed]) -> list[Detection]:
        return list(filter(None, self.grow_each(seeds)))

    def grow_each(self, seeds: Sequence[Seed]) -> list[Detection | None]:
        """A detection for each seed, or None if it gets no voxel."""
        taken, level = [d.mask for d in self.existing], self.settings.segmentation.level
        masks = grow_masks(
            self.image, self.voxel_size, seeds, self.branches, level=level, taken=taken, deconvolved=self.deconvolved
        )
        filled = [k for k, mask in enumerate(masks) if mask.size]
        grown = self._described([masks[k] for k in filled], [seeds[k] for k in filled])
        necks = [reconnected(d.mask, d.base, self.image, self.voxel_size) if d.branch_id else d.mask for d in grown]
        necks = disjoint(necks, taken=[*taken, *(d.mask for d in grown)])
        whole = self._scaled([replace(d, mask=d.mask | neck) for d, neck in zip(grown, necks, strict=True)])
        by_seed = dict(zip(filled, whole, strict=True))
        return [by_seed.get(k) for k in range(len(seeds))]

    def adopt(self, masks: Sequence[Mask]) -> list[Detection]:
        """A detection for each mask, as it is."""
        backbone = Backbone(self.branches)
        return self._scaled(self._described(masks, [Seed(head_of(mask, self.voxel_size, backbone)) for mask in masks]))

    def _described(self, masks: Sequence[Mask], seeds: Sequence[Seed]) -> list[Detection]:
        """Their brightness is in the image's own unit."""
        detections = []
        for mask, seed in zip(masks, seeds, strict=True):
            brightness = head_brightness(self.image, seed.head, self.voxel_size)
            detections.append(
                Detection(next(self.ids), self.t, mask, seed.head, seed.head, NO_BRANCH, seed.score, brightness)
            )
        return reattached(detections, self.voxel_size, Backbone(self.branches))

    def _scaled(self, detections: list[Detection]) -> list[Detection]:
        """Brightness as a multiple of the typical spine's, so that it compares between days."""
        if not detections:
            return []
        known = [d.head for d in self.existing if d.score >= SPINE_SCORE][:TYPICAL_OF]
        sure = [head_brightness(self.image, head, self.voxel_size) for head in known]
        sure += [d.brightness for d in detections if d.score >= SPINE_SCORE]
        typical = np.median(sure[:TYPICAL_OF] or [d.brightness for d in detections])
        return [replace(d, brightness=max(d.brightness, 0) / typical if typical > 0 else 1.0) for d in detections]


def detector_for(settings: Settings, shape: tuple[int, ...], voxel_size: np.ndarray, model: SpineModel | None) -> str:
    if settings.detection.detector != "auto":
        return settings.detection.detector
    fine = shape[0] > 1 and (voxel_size <= FINE_UM).all()
    return "ggvf" if fine and not model else "network"


def reattached(detections: Iterable[Detection], voxel_size: np.ndarray, backbone: Backbone) -> list[Detection]:
    """With their bases on the shafts of the backbone."""
    detections = list(detections)
    bases, branch_ids = attach([d.mask for d in detections], heads_of(detections), voxel_size, backbone)
    return [replace(d, base=base, branch_id=id) for d, base, id in zip(detections, bases, branch_ids, strict=True)]


def off_doubted_lines(detection: Detection, layout: Layout) -> Detection:
    """A mask may touch an axon in passing. If a dendrite is nearer to its head, it is that dendrite's."""
    if detection.branch_id not in layout.doubted:
        return detection
    everything = layout.backbone(detection.t)
    nearest = everything.ids[everything.nearest(detection.head)[1]]
    if nearest in layout.doubted:
        return detection
    return reattached([detection], layout.voxel_size, layout.backbone(detection.t, without=layout.doubted))[0]


def sharpened(image: np.ndarray, voxel_size: np.ndarray, settings: Ggvf) -> np.ndarray:
    """The image deconvolved, if the settings ask for that."""
    if not settings.deconvolve:
        return image
    if not settings.psf_file:
        optics = {
            "aperture": settings.numerical_aperture,
            "wavelength": settings.wavelength,
            "index": settings.refractive_index,
        }
        return deconvolve(image, voxel_size, gaussian_psf(voxel_size, **optics), settings.iterations)
    stack = open_input(Path(settings.psf_file))[0][0]
    psf = np.nan_to_num(read_volume(with_axes(stack, "ZYX"[-len(stack.shape) :]), 0, 0).astype(float))
    if not np.ptp(psf):
        raise SpinetrackError(f"{settings.psf_file}: the PSF is blank. Choose an image of one bead.")
    return deconvolve(image, voxel_size, psf - psf.min(), settings.iterations)
