"""Draw masks carried through `slices` series by the shape prior: python -m benchmarks.pictures [FILE.png]"""

import sys

import numpy as np
from matplotlib.figure import Figure

import spinetrack
from benchmarks.common import DATA

HALF = 32

series = sorted((DATA / "slices").iterdir())[::3]
figure = Figure((12, 1.5 * len(series)), layout="constrained")
for folder, row in zip(series, figure.subplots(len(series), 8), strict=True):
    project = spinetrack.analyze(spinetrack.read(folder / "image.tif"))
    spine = project.spines.query("t == 0").nlargest(1, "score").iloc[0]
    before = [project.labels(t) == spine.spine_id for t in range(len(row))]
    project.propagate((0, spine.spine_id))
    for t, axes in enumerate(row):
        after = project.labels(t) == spine.spine_id
        axes.imshow(np.sqrt(project.series.image(t)[0]), cmap="gray")
        for mask, colour in ((before[t], "#0099ff"), (after, "#ffdd00")):
            axes.contour(mask, [0.5], colors=colour, linewidths=1)
        y, x = np.argwhere(after if after.any() else before[0]).mean(axis=0)
        axes.set(xlim=(x - HALF, x + HALF), ylim=(y + HALF, y - HALF), xticks=[], yticks=[])
figure.suptitle("Blue: marching. Yellow: carried from the first time point.")
figure.savefig(path := sys.argv[1] if len(sys.argv) > 1 else "shape-priors.png")
print(f"Wrote {path}")
