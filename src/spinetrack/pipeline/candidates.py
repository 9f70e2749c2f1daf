"""From an image and its branches to candidates: the detect and segment stages, joined."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from spinetrack.detect import ggvf, scored
from spinetrack.imaging.deconvolve import deconvolve, gaussian_psf
from spinetrack.io.read import open_input, read_volume, with_axes
from spinetrack.model.branch import SQUASH, Backbone, Branch
from spinetrack.model.detection import SPINE_SCORE, Detection, Seed
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.mask import Mask
from spinetrack.model.settings import Ggvf, Settings
from spinetrack.segment.anatomy import attach, head_brightness, head_of, reconnected
from spinetrack.segment.grow import disjoint, grow_masks

FINE_UM = np.array([0.3, 0.1, 0.1])
"""`auto` takes ggvf for stacks whose voxels are no larger than this."""
SAME_HEAD_UM = 0.6
"""A new seed this close to the head of a detection that is there already adds nothing."""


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

    @property
    def detector(self) -> str:
        if self.settings.detection.detector != "auto":
            return self.settings.detection.detector
        return "ggvf" if len(self.image) > 1 and (self.voxel_size <= FINE_UM).all() else "network"

    @property
    def scorer(self) -> scored.Scorer:
        """ggvf has no map of scores, so the network looks again in its place."""
        return import_module(f"spinetrack.detect.{self.detector.replace('ggvf', 'network')}").score_heads

    def detect(self) -> list[Detection]:
        settings = self.settings
        if self.detector != "ggvf":
            return self.offer(
                scored.find_seeds(self.scorer, self.image, self.voxel_size, self.branches, settings.detection)
            )
        image = sharpened(self.image, self.voxel_size, settings.ggvf)
        seeds = ggvf.find_seeds(image, self.voxel_size, self.branches, settings.detection, settings.ggvf)
        return replace(self, image=image).offer(seeds)

    def look_at(self, places: np.ndarray) -> list[Detection]:
        """Candidates at places where spines are missing, as far as the image supports them."""
        return self.offer(
            scored.look_at(self.scorer, self.image, self.voxel_size, self.branches, self.settings.detection, places)
        )

    def offer(self, seeds: Sequence[Seed]) -> list[Detection]:
        """Candidates from the seeds that are new and grow into more than a speck."""
        heads = KDTree(np.array([d.head for d in self.existing]).reshape(-1, 3) * SQUASH)
        seeds = [
            replace(seed, score=min(seed.score, 0.999))
            for seed in seeds
            if heads.query(seed.head * SQUASH)[0] > SAME_HEAD_UM
        ]
        smallest = self.settings.segmentation.min_size / self.voxel_size[1:].prod()
        return [d for d in self.grow(seeds) if len(d.footprint) >= smallest]

    def grow(self, seeds: Sequence[Seed]) -> list[Detection]:
        """A detection for each seed that gets any voxel."""
        taken, backbone = [d.mask for d in self.existing], Backbone(self.branches)
        masks = grow_masks(
            self.image, self.voxel_size, seeds, self.branches, level=self.settings.segmentation.level, taken=taken
        )
        grown = [
            self._describe(mask, seed.head, seed.score, backbone)
            for mask, seed in zip(masks, seeds, strict=True)
            if mask.size
        ]
        necks = [
            reconnected(d.mask, d.base, self.voxel_size, self.image.shape) if d.branch_id else d.mask for d in grown
        ]
        necks = disjoint([*taken, *(d.mask for d in grown), *necks])[len(taken) + len(grown) :]
        return self._scaled([replace(d, mask=d.mask | neck) for d, neck in zip(grown, necks, strict=True)])

    def adopt(self, masks: Sequence[Mask]) -> list[Detection]:
        """A detection for each mask, as it is."""
        backbone = Backbone(self.branches)
        return self._scaled(
            [self._describe(mask, head_of(mask, self.voxel_size, backbone), 1.0, backbone) for mask in masks]
        )

    def _describe(self, mask: Mask, head: np.ndarray, score: float, backbone: Backbone) -> Detection:
        base, branch_id = attach(mask, head, self.voxel_size, backbone)
        brightness = max(head_brightness(self.image, head, self.voxel_size), 0)
        return Detection(next(self.ids), self.t, mask, head, base, branch_id, score, brightness)

    def _scaled(self, detections: list[Detection]) -> list[Detection]:
        """Brightness as a multiple of the typical spine's, so that it compares between days."""
        sure = [d.head for d in (*self.existing, *detections) if d.score >= SPINE_SCORE][:200]
        sure = sure or [d.head for d in detections]
        typical = np.median([head_brightness(self.image, head, self.voxel_size) for head in sure]) if detections else 0
        return [replace(d, brightness=d.brightness / typical if typical > 0 else 1.0) for d in detections]


def reattached(detection: Detection, voxel_size: np.ndarray, backbone: Backbone) -> Detection:
    base, branch_id = attach(detection.mask, detection.head, voxel_size, backbone)
    return replace(detection, base=base, branch_id=branch_id)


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
        return deconvolve(image, gaussian_psf(voxel_size, **optics), settings.iterations)
    stack = open_input(Path(settings.psf_file))[0][0]
    psf = np.nan_to_num(read_volume(with_axes(stack, "ZYX"[-len(stack.shape) :]), 0, 0).astype(float))
    if not np.ptp(psf):
        raise SpinetrackError(f"{settings.psf_file}: the PSF is blank. Choose an image of one bead.")
    return deconvolve(image, psf - psf.min(), settings.iterations)
