"""Fit a lab's custom: a logistic regression on the network's features, which starts from the network's own score."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from spinetrack.detect import network
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.taught import SpineModel, inputs_of

FEWEST_SPINES = 20
FEWEST_PLACES = 3
FEWEST_OTHERS = 10
"""With fewer candidates that are no spines, the detector offers next to nothing else: there is no custom to learn."""
FOLDS = 5
PENALTIES = (10.0, 30.0, 100.0, 300.0, 3000.0)
"""On the squared weights of the standardised features. Cross-validation chooses one."""
SCORE_PENALTY = 1.0
"""On the bias, and on how far the untaught score's weight is from 1. Few examples suffice to fit these two."""
ADDED_SPREAD = 0.05
"""Added to each feature's standard deviation, so that one that hardly varies is not scaled up without bound."""
NEWTON_STEPS = 25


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
    """The model that fits the examples. Its F1 is of single candidates that reach `threshold`, before tracking."""
    is_spine = examples.is_spine
    distinct_places, places = np.unique(examples.places, return_inverse=True)
    if is_spine.sum() < FEWEST_SPINES or len(distinct_places) < FEWEST_PLACES:
        raise SpinetrackError(
            f"There is too little to learn from: {is_spine.sum()} checked spines. "
            f"Check more pages, with at least {FEWEST_SPINES} spines on some 30 µm of dendrite."
        )
    inputs = inputs_of(examples.scores, examples.features)
    mean, spread = _find_mean_and_spread(inputs)
    design = np.column_stack([(inputs - mean) / spread, np.ones(len(is_spine))])

    if (~is_spine).sum() < FEWEST_OTHERS:
        fitted = _untaught_weights(design)
        held_out_scores = examples.scores
    else:
        penalty, held_out_scores = _choose_penalty(design, is_spine, places % FOLDS)
        fitted = _fit_weights(design, is_spine, penalty)
    weights = fitted[:-1] / spread  # the model takes its inputs as they are, not standardised
    return SpineModel(
        network=network.digest(),
        weights=tuple(weights),
        bias=fitted[-1] - weights @ mean,
        examples=len(is_spine),
        spines=int(is_spine.sum()),
        f1_before=_f1(examples.scores >= threshold, examples),
        f1_after=_f1(held_out_scores >= threshold, examples),
    )


def _find_mean_and_spread(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What standardises each column but the first, the untaught log odds, which stay as they are."""
    mean = np.r_[0, inputs.mean(axis=0)[1:]]
    spread = np.r_[1, inputs.std(axis=0)[1:] + ADDED_SPREAD]
    return mean, spread


def _choose_penalty(design: np.ndarray, is_spine: np.ndarray, folds: np.ndarray) -> tuple[float, np.ndarray]:
    """The penalty under which the held-out answers are likeliest, and the scores that it gives them."""
    scores = {penalty: _score_held_out(design, is_spine, folds, penalty) for penalty in PENALTIES}

    def log_likelihood(penalty: float) -> float:
        chance_of_answer = np.where(is_spine, scores[penalty], 1 - scores[penalty])
        return np.log(chance_of_answer + 1e-9).sum()

    best = max(PENALTIES, key=log_likelihood)
    return best, scores[best]


def _score_held_out(design: np.ndarray, is_spine: np.ndarray, folds: np.ndarray, penalty: float) -> np.ndarray:
    """Score each fold by a fit to the others."""
    scores = np.empty(len(is_spine))
    for fold in range(FOLDS):
        held_out = folds == fold
        weights = _fit_weights(design[~held_out], is_spine[~held_out], penalty)
        scores[held_out] = expit(design[held_out] @ weights)
    return scores


def _fit_weights(design: np.ndarray, is_spine: np.ndarray, penalty: float) -> np.ndarray:
    """Newton's method. The first column of `design` is the untaught log odds, and the last is constant."""
    untaught = _untaught_weights(design)
    penalties = np.full(len(untaught), penalty)
    penalties[0] = penalties[-1] = SCORE_PENALTY
    weights = np.zeros(len(untaught))
    for _ in range(NEWTON_STEPS):
        chance = expit(design @ weights)
        gradient = design.T @ (chance - is_spine) + penalties * (weights - untaught)
        hessian = (design.T * chance * (1 - chance)) @ design + np.diag(penalties)
        weights = weights - np.linalg.solve(hessian, gradient)
    return weights


def _untaught_weights(design: np.ndarray) -> np.ndarray:
    """The weights that pass on the network's own score."""
    weights = np.zeros(design.shape[1])
    weights[0] = 1
    return weights


def _f1(found: np.ndarray, examples: Examples) -> float:
    hits = (found & examples.is_spine).sum()
    return float(2 * hits / (found.sum() + examples.is_spine.sum() + examples.missed))
