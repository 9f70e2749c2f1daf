"""Dendrite traces as SWC: a line for each point, with id, type, x, y, z, radius and parent, in µm."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spinetrack.io.text import parse_number, read_text
from spinetrack.model.branch import Backbone, Branch, runs
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.series import Series

SOMA, AXON, BASAL_DENDRITE = 1, 2, 3
FORK_UM = 1.5
"""A branch that ends this close to another one is written as its child."""


def read_swc(path: Path, series: Series) -> list[Branch]:
    """A branch for each unbranched stretch of dendrite. At a fork, the first child that is one continues its parent."""
    nodes, children = _nodes(path), defaultdict(list)
    for id, (*_, parent) in nodes.items():
        if parent >= 0 and parent not in nodes:
            raise SpinetrackError(f"{path}: point {id:g} has the parent {parent:g}, which is missing. Export it again.")
        children[max(parent, -1)].append(id)
    extent = np.multiply(series.shapes[0], series.voxel_size)
    branches: list[Branch] = []
    starts, reached = [[root] for root in children[-1]], set()
    while starts:
        line = starts.pop(0)
        while below := sorted(children[line[-1]], key=lambda id: nodes[id][0] in (SOMA, AXON)):
            starts += [[line[-1], other] for other in below[1:]]
            line.append(below[0])
        reached.update(line)
        table = np.array([nodes[id] for id in line])
        for run in runs(~np.isin(table[:, 0], (SOMA, AXON))):
            points = table[run, 3:0:-1] * [series.ndim == 3, 1, 1]
            if (np.abs(points - extent / 2) > extent / 2 + 10).any():
                raise SpinetrackError(f"{path}: the trace lies outside the image. Give x, y and z in µm, not pixels.")
            if np.ptp(points, axis=0).any():
                branches.append(Branch.through(len(branches) + 1, points, table[run, 4].clip(0, 5)))
    if nodes and all(kind in (SOMA, AXON) for kind, *_ in nodes.values()):
        raise SpinetrackError(f"{path}: all of its points are typed as soma or axon. Give dendrites the type 3.")
    if len(reached) < len(nodes) or not branches:
        raise SpinetrackError(f"{path}: the points form a loop, or no line at all. Export the trace again as SWC.")
    return branches


def _nodes(path: Path) -> dict[float, list[float]]:
    nodes: dict[float, list[float]] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line, where = line.partition("#")[0].replace('"', "").strip(" \t,;"), f"{path}, line {number}"
        if not line or not (nodes or line[0].isdigit()):  # blank, or a title
            continue
        cells = re.split(r"[;\s]+", line)
        if len(cells) < 7 or cells[0].endswith(","):
            cells = re.split(r"[,\s]+", line)
        if len(cells) < 7:
            raise SpinetrackError(f"{where}: a line of SWC has 7 numbers: id, type, x, y, z, radius and parent.")
        id, *rest = (parse_number(cell, where, decimal_comma=True) for cell in cells[:7])
        if id in nodes or id < 0:
            raise SpinetrackError(f"{where}: the id {id:g} is negative or used twice. Export the trace again.")
        nodes[id] = rest
    return nodes


def format_swc(branches: Sequence[Branch]) -> str:
    lines = ["# id type x y z radius parent, in micrometres"]
    written: list[Branch] = []
    for branch in sorted(branches, key=lambda b: -b.length):
        backbone = Backbone(written)
        distance, nearest = backbone.nearest(branch.points[[0, -1]])
        end = int(distance.argmin())
        parent = int(nearest[end]) + 1 if distance[end] <= FORK_UM else -1
        if parent > 0 and end:
            branch = Branch(branch.id, branch.points[::-1], branch.radii[::-1])
        lines.append(f"# branch {branch.id}")
        for id, ((z, y, x), radius) in enumerate(zip(branch.points, branch.radii, strict=True), len(backbone) + 1):
            lines.append(f"{id} {BASAL_DENDRITE} {x:.3f} {y:.3f} {z:.3f} {radius:.3f} {parent}")
            parent = id
        written.append(branch)
    return "\n".join(lines) + "\n"
