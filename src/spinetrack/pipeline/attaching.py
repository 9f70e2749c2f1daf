"""Which branch a detection stands on."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from spinetrack.model.branch import Backbone
from spinetrack.model.detection import Detection, heads_of
from spinetrack.model.layout import Layout
from spinetrack.segment.anatomy import attach


def reattach(detections: Iterable[Detection], voxel_size: np.ndarray, backbone: Backbone) -> list[Detection]:
    """The detections with their bases on the shafts of the backbone."""
    detections = list(detections)
    bases, branch_ids = attach([d.mask for d in detections], heads_of(detections), voxel_size, backbone)
    return [replace(d, base=base, branch_id=id) for d, base, id in zip(detections, bases, branch_ids, strict=True)]


def move_off_doubted_branch(detection: Detection, layout: Layout) -> Detection:
    """A mask may touch an axon in passing. If a dendrite is nearer to its head, it is that dendrite's."""
    if detection.branch_id not in layout.doubted:
        return detection
    all_branches = layout.backbone(detection.t)
    _, nearest = all_branches.nearest(detection.head)
    if all_branches.ids[nearest] in layout.doubted:
        return detection
    dendrites = layout.backbone(detection.t, without=layout.doubted)
    return reattach([detection], layout.voxel_size, dendrites)[0]
