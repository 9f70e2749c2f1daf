"""What a lab has taught the detector."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy.special import expit, logit

LEAST_SCORE = 1e-3
"""Scores are kept this far from 0 and 1, so that their log odds are finite."""


class SpineModel(BaseModel):
    """A logistic regression that gives a candidate a new score. As JSON, this is a .spinemodel file.

    Attributes:
        network: the digest of the network whose features it weighs.
        weights: for the log odds of the untaught score, then for each feature.
        examples, spines: how many candidates it learnt from, and how many of those were spines.
        f1_before, f1_after: on those, cross-validated.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    format: Literal["spinemodel"] = "spinemodel"
    version: Literal[1] = 1
    network: str
    weights: tuple[float, ...]
    bias: float
    examples: int
    spines: int
    f1_before: float
    f1_after: float

    def rescored(self, scores: np.ndarray, features: np.ndarray) -> np.ndarray:
        return expit(inputs_of(scores, features) @ np.array(self.weights) + self.bias)


def inputs_of(scores: np.ndarray, features: np.ndarray) -> np.ndarray:
    """What the weights apply to, with a row for each candidate: the log odds of its score, and then its features."""
    log_odds = logit(scores.clip(LEAST_SCORE, 1 - LEAST_SCORE))
    return np.column_stack([log_odds, features])
