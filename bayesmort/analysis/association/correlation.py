"""Correlations of many samples at once. Arrays are (..., regions, variables)."""

import warnings
from types import SimpleNamespace

import numpy as np
from scipy import stats

CORRECTIONS = ("holm", "fdr", "none")
METHODS = ("pearson", "spearman")


def correlate(values: np.ndarray, method: str) -> np.ndarray:
    """The correlation of the first two variables, with any others held fixed.

    It is NaN where either is constant or fully explained by the others.
    """
    if method == "spearman":
        values = stats.rankdata(values, axis=-2)
    # A draw with no expected deaths has an infinite p-score, and so no correlation.
    values = np.moveaxis(np.where(np.isinf(values), np.nan, values), -1, 0)
    noise = 1e-10 * np.linalg.norm(values, axis=-1, keepdims=True)
    left = values - values.mean(axis=-1, keepdims=True)
    for last in range(len(left) - 1, 1, -1):
        fixed = np.nan_to_num(_unit(left[last], noise[last]))
        left = left[:last] - (left[:last] * fixed).sum(axis=-1, keepdims=True) * fixed
    return _unit(left, noise[:2]).prod(axis=0).sum(axis=-1).clip(-1, 1)


def _unit(vectors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > noise, length, np.nan)


def p_value(r: float, values: np.ndarray) -> float:
    """The two-sided t test of no correlation; each variable costs a degree of freedom."""
    half_freedom = (values.shape[0] - values.shape[1]) / 2
    return float(2 * stats.beta.sf((1 + abs(r)) / 2, half_freedom, half_freedom))


def bca_interval(
    values: np.ndarray, resamples: np.ndarray, method: str, interval: float
) -> tuple[float, float]:
    """The BCa interval from `resamples` (resamples × regions, as row numbers), or NaN."""
    drawn = correlate(values[resamples], method)
    # A resample in which a variable is constant has no correlation and would spoil all others.
    defined = SimpleNamespace(bootstrap_distribution=drawn[np.isfinite(drawn)])
    with warnings.catch_warnings(), np.errstate(invalid="ignore", divide="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # the caller names the pair instead
        result = stats.bootstrap(
            (np.arange(len(values)),),
            lambda rows, axis: correlate(values[rows], method),
            n_resamples=0,
            bootstrap_result=defined,
            confidence_level=interval,
            method="BCa",
        )
    return float(result.confidence_interval.low), float(result.confidence_interval.high)


def corrected(p: np.ndarray, correction: str) -> np.ndarray:
    """P-values adjusted by Holm's method, by Benjamini and Hochberg's ("fdr"), or not."""
    if correction == "none":
        return p
    if correction == "fdr":
        return stats.false_discovery_control(p)
    order = np.argsort(p)
    stepped = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(stepped, 1.0)[np.argsort(order)]
