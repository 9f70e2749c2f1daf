"""Generate the table of best scales for the ggvf detector (Fig. 6 of Zhang et al. 2010, not printed there).

    python training/scale_table.py

Entry (a, b) is the sigma that maximises the tube measure on the axis of a uniform elliptical tube with
semi-axes a and b, from 1 to 30. All three are in table steps.
"""

import numpy as np

from spinetrack.detect.features import SCALE_TABLE, TUBE, measure_shapes

SIGMAS = np.geomspace(0.4, 40, 400)[:, None]
ANGLES = np.linspace(0, 2 * np.pi, 720, endpoint=False)


def best_sigma(a: int, b: int) -> float:
    """The second derivatives of the blurred ellipse are, by the divergence theorem, integrals along its edge."""
    y, x = a * np.cos(ANGLES), b * np.sin(ANGLES)
    bell = np.exp(-(y**2 + x**2) / (2 * SIGMAS**2)) / SIGMAS**2
    hessian = np.zeros((len(SIGMAS), 3, 3))
    hessian[:, 1, 1] = -np.mean(y * bell * b * np.cos(ANGLES), axis=1)
    hessian[:, 2, 2] = -np.mean(x * bell * a * np.sin(ANGLES), axis=1)
    return float(SIGMAS[measure_shapes(hessian)[:, TUBE].argmax(), 0])


if __name__ == "__main__":
    table = [[best_sigma(a, b) for b in range(1, 31)] for a in range(1, 31)]
    np.savetxt(SCALE_TABLE, table, "%.2f", ",", header="Written by training/scale_table.py")
