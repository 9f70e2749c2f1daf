"""Fit a lab's custom: a logistic regression on the network's features, which starts from the network's own score."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from spinetrack.detect import network
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.taught import SpineModel, inputs_of

FEWEST_SPINES, FEWEST_OTHERS, FEWEST_PLACES = 20, 10, 3
FOLDS = 5
PENALTIES = (10.0, 30.0, 100.0, 300.0, 3000.0)
"""On the squared weights of the standardised features. Cross-validation chooses one."""
SCORE_PENALTY = 1.0
"""On the bias, and on how far the untaught score's weight is from 1. Few examples suffice to fit these two."""


@dataclass(frozen=True)
class Examples:
    """A row for each candidate whose answer is known.

    Attributes:
        places: candidates with the same number show one stretch, at any time, and are held out together.
        missed: how many checked spines have no candidate. No rescoring finds those.
    """

    scores: np.ndarray
    features: np.ndarray
    is_spine: np.ndarray
    places: np.ndarray
    missed: int


def fit(examples: Examples, threshold: float) -> SpineModel:
    """F1 is of single candidates that score above `threshold`, before tracking."""
    truth, places = examples.is_spine, np.unique(examples.places, return_inverse=True)[1]
    if truth.sum() < FEWEST_SPINES or places.max(initial=0) + 1 < FEWEST_PLACES:
        raise SpinetrackError(
            f"There is too little to learn from: {truth.sum()} checked spines. "
            f"Check more pages, with at least {FEWEST_SPINES} spines on some 30 µm of dendrite."
        )
    inputs = inputs_of(examples.scores, examples.features)
    mean, spread = np.r_[0, inputs.mean(axis=0)[1:]], np.r_[1, inputs.std(axis=0)[1:] + 0.05]
    design = np.column_stack([(inputs - mean) / spread, np.ones(len(truth))])

    def held_out(penalty: float) -> np.ndarray:
        predicted = np.empty(len(truth))
        for rows in (places % FOLDS == fold for fold in range(FOLDS)):
            predicted[rows] = expit(design[rows] @ _weights(design[~rows], truth[~rows], penalty))
        return predicted

    def f1(scores: np.ndarray) -> float:
        found = scores >= threshold
        return float(2 * (found & truth).sum() / (found.sum() + truth.sum() + examples.missed))

    if (~truth).sum() < FEWEST_OTHERS:  # the detector offers next to nothing but spines, so there is no custom to learn
        weights, bias, after = np.eye(inputs.shape[1])[0], 0.0, examples.scores
    else:
        tried = {penalty: held_out(penalty) for penalty in PENALTIES}
        best = max(tried, key=lambda penalty: np.log(np.where(truth, tried[penalty], 1 - tried[penalty]) + 1e-9).sum())
        fitted = _weights(design, truth, best)
        weights, bias, after = fitted[:-1], fitted[-1], tried[best]
    return SpineModel(
        network=network.digest(),
        weights=tuple(weights / spread),
        bias=bias - (weights / spread) @ mean,
        examples=len(truth),
        spines=int(truth.sum()),
        f1_before=f1(examples.scores),
        f1_after=f1(after),
    )


def _weights(design: np.ndarray, truth: np.ndarray, penalty: float) -> np.ndarray:
    """Newton's method. The first column is the untaught log odds, and the last is constant."""
    untaught = np.eye(design.shape[1])[0]
    stiffness, weights = np.r_[SCORE_PENALTY, np.full(design.shape[1] - 2, penalty), SCORE_PENALTY], 0 * untaught
    for _ in range(25):
        chance = expit(design @ weights)
        gradient = design.T @ (chance - truth) + stiffness * (weights - untaught)
        weights = weights - np.linalg.solve((design.T * chance * (1 - chance)) @ design + np.diag(stiffness), gradient)
    return weights
