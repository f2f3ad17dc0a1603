"""The formulas of Kuhbandner and Reitzner, on plain arrays with age on the last axis."""

import numpy as np


def farr(deaths: np.ndarray, person_years: np.ndarray) -> np.ndarray:
    """Farr's estimate of the probability of dying within a year."""
    at_risk = person_years + deaths / 2
    return np.minimum(
        np.divide(deaths, at_risk, out=np.zeros_like(at_risk), where=at_risk > 0), 1.0
    )


def stationary_population(qx: np.ndarray) -> np.ndarray:
    """The survivors of a life table at each age; the last age stands for all above it."""
    alive = np.cumprod(
        np.concatenate([np.ones_like(qx[..., :1]), 1 - qx[..., :-1]], axis=-1), axis=-1
    )
    alive[..., -1] /= np.maximum(qx[..., -1], 0.05)
    return alive


def birthday_deaths(persons: np.ndarray, qx: np.ndarray, newborn: np.ndarray) -> np.ndarray:
    """Expected deaths by age at death, from persons by age on 1 January.

    Half of a birth cohort's deaths come after the birthday, at the next age. Those born in the
    year take the place of age −1, with age 0's probability. The last age is open: its
    probability holds above it, and it keeps both halves.
    """
    following = np.concatenate([qx[..., 1:], qx[..., -1:]], axis=-1)
    half = persons * (qx + following) / 4
    infants = np.broadcast_to((newborn * qx[..., 0] / 2)[..., None], half[..., :1].shape)
    deaths = half + np.concatenate([infants, half[..., :-1]], axis=-1)
    deaths[..., -1] += half[..., -1]
    return deaths


def state_factors(
    observed: np.ndarray, expected: np.ndarray, target: np.ndarray | None = None
) -> np.ndarray:
    """Least squares of observed on expected deaths (years × regions), weighted by 1 / deaths.

    With `target` (... × regions), the factors leave the sum of each of its rows unchanged.
    """
    weights = 1 / np.maximum(observed, 1)
    precision = (weights * expected**2).sum(axis=0)
    free = (weights * observed * expected).sum(axis=0) / precision
    if target is None:
        return free
    multiplier = (target @ (1 - free)) / (target**2 @ (1 / precision))
    return free + multiplier[..., None] * target / precision


def yearly_decline(observed: np.ndarray, expected: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The Poisson regression slope of -log(observed / expected) for each column of years."""

    def solve(deaths: np.ndarray, base: np.ndarray, usual: float) -> np.ndarray:
        elapsed, slope = (years - years.mean())[:, None], np.full(deaths.shape[1], usual)
        # A weak pull (sd 0.05) toward the usual slope keeps groups with few deaths finite.
        pull = 0.05**-2
        for _ in range(25):
            shares = base * np.exp(-slope * elapsed) + 1e-300
            shares /= shares.sum(axis=0)
            centred = elapsed - (shares * elapsed).sum(axis=0)
            gradient = -(deaths * centred).sum(axis=0) - pull * (slope - usual)
            slope += gradient / (deaths.sum(axis=0) * (shares * centred**2).sum(axis=0) + pull)
        return slope

    overall = solve(observed.sum(axis=1, keepdims=True), expected.sum(axis=1, keepdims=True), 0.0)
    return solve(observed, expected, float(overall[0]))
