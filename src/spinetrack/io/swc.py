"""Dendrite traces as SWC: a line for each point, with id, type, x, y, z, radius and parent, in µm."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spinetrack.io.text import parse_number, read_text
from spinetrack.model.branch import Backbone, Branch, find_runs
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.series import Series

SOMA = 1
AXON = 2
BASAL_DENDRITE = 3
NO_PARENT = -1
COLUMNS = 7
FORK_UM = 1.5
"""A branch that ends this close to another one is written as its child."""
OUTSIDE_UM = 10
"""A trace that reaches further than this beyond the image is refused."""
LARGEST_RADIUS_UM = 5


class _Node(NamedTuple):
    kind: float
    x: float
    y: float
    z: float
    radius: float
    parent: float

    @property
    def is_dendrite(self) -> bool:
        return self.kind not in (SOMA, AXON)


def read_swc(path: Path, series: Series) -> list[Branch]:
    """A branch for each unbranched stretch of dendrite. At a fork, the first child that is one continues its parent."""
    nodes = _read_nodes(path)
    _check_parents(path, nodes)
    branches: list[Branch] = []
    reached = set()
    for ids in _follow_lines(nodes):
        reached.update(ids)
        line = [nodes[id] for id in ids]
        for run in find_runs(np.array([node.is_dendrite for node in line])):
            points = np.array([(node.z, node.y, node.x) for node in line[run]])
            if series.ndim == 2:
                points[:, 0] *= 0
            _check_inside(path, points, series)
            if np.ptp(points, axis=0).any():
                radii = np.clip([node.radius for node in line[run]], 0, LARGEST_RADIUS_UM)
                branches.append(Branch.through(len(branches) + 1, points, radii))
    if nodes and not any(node.is_dendrite for node in nodes.values()):
        raise SpinetrackError(f"{path}: all of its points are typed as soma or axon. Give dendrites the type 3.")
    if len(reached) < len(nodes) or not branches:
        raise SpinetrackError(f"{path}: the points form a loop, or no line at all. Export the trace again as SWC.")
    return branches


def _check_parents(path: Path, nodes: dict[float, _Node]) -> None:
    for id, node in nodes.items():
        if node.parent >= 0 and node.parent not in nodes:
            raise SpinetrackError(
                f"{path}: point {id:g} has the parent {node.parent:g}, which is missing. Export it again."
            )


def _check_inside(path: Path, points: np.ndarray, series: Series) -> None:
    half_extent = np.multiply(series.shapes[0], series.voxel_size) / 2
    if (np.abs(points - half_extent) > half_extent + OUTSIDE_UM).any():
        raise SpinetrackError(f"{path}: the trace lies outside the image. Give x, y and z in µm, not pixels.")


def _follow_lines(nodes: dict[float, _Node]) -> Iterator[list[float]]:
    """The ids along each line, from a root or a fork to a tip."""
    children = defaultdict(list)
    for id, node in nodes.items():
        children[max(node.parent, NO_PARENT)].append(id)
    starts = [[root] for root in children[NO_PARENT]]
    while starts:
        line = starts.pop(0)
        while below := children[line[-1]]:
            onward, *side_branches = sorted(below, key=lambda id: not nodes[id].is_dendrite)
            starts += [[line[-1], other] for other in side_branches]
            line.append(onward)
        yield line


def _read_nodes(path: Path) -> dict[float, _Node]:
    nodes: dict[float, _Node] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = line.partition("#")[0].replace('"', "").strip(" \t,;")
        if not line or not (nodes or line[0].isdigit()):  # blank, or a title
            continue
        where = f"{path}, line {number}"
        cells = re.split(r"[;\s]+", line)
        if len(cells) < COLUMNS or cells[0].endswith(","):
            cells = re.split(r"[,\s]+", line)
        if len(cells) < COLUMNS:
            raise SpinetrackError(f"{where}: a line of SWC has 7 numbers: id, type, x, y, z, radius and parent.")
        id, *rest = (parse_number(cell, where, decimal_comma=True) for cell in cells[:COLUMNS])
        if id in nodes or id < 0:
            raise SpinetrackError(f"{where}: the id {id:g} is negative or used twice. Export the trace again.")
        nodes[id] = _Node(*rest)
    return nodes


def format_swc(branches: Sequence[Branch]) -> str:
    """The longest branch comes first. One that forks from an earlier one starts at the fork."""
    lines = ["# id type x y z radius parent, in micrometres"]
    written: list[Branch] = []
    for branch in sorted(branches, key=lambda b: -b.length):
        backbone = Backbone(written)
        distance, nearest = backbone.nearest(branch.points[[0, -1]])
        nearer_end = int(distance.argmin())
        parent = int(nearest[nearer_end]) + 1 if distance[nearer_end] <= FORK_UM else NO_PARENT
        forks_at_last_point = parent > 0 and nearer_end == 1
        if forks_at_last_point:
            branch = Branch(branch.id, branch.points[::-1], branch.radii[::-1])
        lines.append(f"# branch {branch.id}")
        first_id = len(backbone) + 1
        for id, ((z, y, x), radius) in enumerate(zip(branch.points, branch.radii, strict=True), first_id):
            lines.append(f"{id} {BASAL_DENDRITE} {x:.3f} {y:.3f} {z:.3f} {radius:.3f} {parent}")
            parent = id
        written.append(branch)
    return "\n".join(lines) + "\n"
