"""Places that a person has matched between two time points."""

from dataclasses import dataclass

import numpy as np

from spinetrack.model.transform import Transform
from spinetrack.register.rigid import fit_rigid, make_flips
from spinetrack.register.slide import bend_onto

CLICK_UM = 1.0
"""How far a registration may miss a clicked landmark."""
LINK_UM = 2.0
"""How far it may miss a link, whose spine may have moved."""
WARP_UM = 2.0
"""A rigid start may miss them by this much more."""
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

    @property
    def suffice(self) -> bool:
        """Whether they say where the time points lie, whatever the images do."""
        return bool(self.clicked.any() or len(self) >= LINKS_NEEDED)

    def contradict(self, transform: Transform, slack_um: float = 0.0) -> bool:
        """Whether the transform misses a clicked landmark, or several and at least half of all, seen from above."""
        distance = np.linalg.norm((transform(self.moving) - self.fixed)[:, 1:], axis=1)
        missed = distance > np.where(self.clicked, CLICK_UM, LINK_UM) + slack_um
        misses_a_click = (missed & self.clicked).any()
        misses_many = missed.sum() >= max(LINKS_NEEDED, len(self) / 2)
        return bool(misses_a_click or misses_many)

    def select_allowed(self, starts: list[Transform]) -> list[Transform]:
        return [start for start in starts if not self.contradict(start, WARP_UM)]

    def fit_starts(self, *, is_stack: bool) -> list[Transform]:
        """Rigid motions that meet the landmarks. Those along one dendrite cannot tell a mirror, so each is tried."""
        if not self.suffice:
            return []
        if len(self) == 1:
            return [Transform(translation=self.fixed[0] - self.moving[0])]
        flips = [make_flips(), make_flips(mirrored=True)]
        if is_stack:
            flips += [make_flips(reversed_z=True), make_flips(reversed_z=True, mirrored=True)]
        return [fit_rigid(self.fixed, self.moving, flips=signs) for signs in flips]

    def enforce(self, transform: Transform) -> Transform:
        """The transform, bent to meet the landmarks if it does not."""
        return bend_onto(transform, self.moving, self.fixed) if self.contradict(transform) else transform


NO_LANDMARKS = Landmarks(np.empty((0, 3)), np.empty((0, 3)), np.empty(0, bool))
