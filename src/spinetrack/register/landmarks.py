"""Places that a person has matched between two time points."""

from dataclasses import dataclass

import numpy as np

from spinetrack.model.transform import Transform
from spinetrack.register.rigid import fit_rigid

CLICK_UM, LINK_UM = 1.0, 2.0
"""How far a registration may miss a clicked landmark, and a link, whose spine may have moved."""
LINKS_NEEDED = 2
"""One far link says more about its spine than about the registration."""


@dataclass(frozen=True)
class Landmarks:
    """(N, 3) positions in each image, and which of them were `clicked` as landmarks. The others are links."""

    fixed: np.ndarray
    moving: np.ndarray
    clicked: np.ndarray

    def __len__(self) -> int:
        return len(self.clicked)

    def missed(self, transform: Transform) -> np.ndarray:
        distance = np.linalg.norm((transform(self.moving) - self.fixed)[:, 1:], axis=1)
        return distance > np.where(self.clicked, CLICK_UM, LINK_UM)

    def contradict(self, transform: Transform) -> bool:
        missed = self.missed(transform)
        return bool((missed & self.clicked).any() or missed.sum() >= max(LINKS_NEEDED, len(self) / 2))

    def starts(self, transform: Transform, *, deep: bool) -> list[Transform]:
        """Rigid motions that meet the landmarks. Those along one dendrite cannot tell a mirror, so each is tried."""
        if len(self) == 1:
            return [Transform(transform.rotation, self.fixed[0] - transform.rotation @ self.moving[0])]
        flips = [(z, 1, x) for z in ((1, -1) if deep else (1,)) for x in (1, -1)]
        return [fit_rigid(self.fixed, self.moving, np.ones(len(self)), signs) for signs in flips]
