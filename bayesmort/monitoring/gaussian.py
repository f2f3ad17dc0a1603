"""Normal models whose covariance is a sum of known matrices with unknown weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

_PRIOR_SD = 2.5  # of each log variance


@dataclass
class Series:
    """Centred values y ~ Normal(0, noise + Σ exp(θ_k) parts[k]), at the points marked `seen`.

    The parts run over all points, so that unseen ones can be predicted.
    """

    values: np.ndarray
    seen: np.ndarray
    noise: np.ndarray


def learn(
    parts: np.ndarray, prior: np.ndarray, series: Sequence[Series]
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mode of θ and its covariance, by Newton steps on the average information."""
    theta, previous, step = prior.copy(), -np.inf, np.zeros_like(prior)
    for _ in range(40):
        gradient, curvature = (prior - theta) / _PRIOR_SD**2, np.eye(len(prior)) / _PRIOR_SD**2
        density = -0.5 * np.sum((theta - prior) ** 2) / _PRIOR_SD**2
        weights = np.exp(theta)
        signal = np.tensordot(weights, parts, 1)
        for one in series:
            factor, fit = _factor(signal, one)
            inverse = np.zeros_like(signal)
            inverse[np.ix_(one.seen, one.seen)] = linalg.cho_solve(factor, np.eye(len(one.values)))
            solved = inverse[:, one.seen] @ one.values
            moved = weights[:, None] * (parts @ solved)
            gradient += 0.5 * (moved @ solved - weights * np.tensordot(parts, inverse, 2))
            curvature += 0.5 * moved @ inverse @ moved.T
            density += fit
        if density < previous:
            step /= 2
            theta -= step
            continue
        if density < previous + 0.05:
            break
        step = np.linalg.solve(curvature + 0.3 * np.eye(len(prior)), gradient)
        step *= min(1, 2.5 / np.abs(step).max(initial=1e-9))
        theta, previous = theta + step, density
    return theta, np.linalg.inv(curvature)


def predict(
    signals: Sequence[np.ndarray],
    chances: np.ndarray,
    one: Series,
    wanted: np.ndarray,
    size: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draws at the wanted points and the mean at all points, under a mixture of covariances.

    `chances` are the prior weights of the covariances, which the data then update.
    """
    factors, fits = zip(*(_factor(signal, one) for signal in signals), strict=True)
    weights = chances * np.exp(np.array(fits) - max(fits))
    weights /= weights.sum()
    chosen = rng.choice(len(signals), size, p=weights)
    draws, mean = np.empty((size, len(wanted))), np.zeros(len(one.seen))
    for number in np.unique(chosen):
        signal, factor, rows = signals[number], factors[number], chosen == number
        centre = signal[:, one.seen] @ linalg.cho_solve(factor, one.values)
        half = linalg.solve_triangular(factor[0], signal[np.ix_(one.seen, wanted)], lower=True)
        spread, axes = np.linalg.eigh(signal[np.ix_(wanted, wanted)] - half.T @ half)
        shocks = rng.standard_normal((rows.sum(), len(wanted))) * np.sqrt(spread.clip(0))
        draws[rows] = centre[wanted] + shocks @ axes.T
        mean += rows.mean() * centre
    return draws, mean


def _factor(signal: np.ndarray, one: Series) -> tuple[tuple[np.ndarray, bool], float]:
    """The Cholesky factor of the seen points' covariance, and their log density."""
    covariance = signal[np.ix_(one.seen, one.seen)] + one.noise
    factor = linalg.cho_factor(covariance, lower=True, overwrite_a=True, check_finite=False)
    fit = -0.5 * one.values @ linalg.cho_solve(factor, one.values)
    return factor, float(fit - np.log(np.diag(factor[0])).sum())
