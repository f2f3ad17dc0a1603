"""From standard normal numbers to approximate posterior draws.

The Cholesky factor writes the normal approximation as a chain: each coefficient is normal given
the later ones. When the variance parameters move, a coefficient's prior precision moves, and with
it the mean and the sd of its link in the chain. Well-measured coefficients stay where they are and
poorly measured ones scale with their prior. The Laplace method uses these draws as they are; NUTS
uses the same map as its coordinates, where the posterior is nearly a unit ball.
"""

import numpy as np
from scipy import sparse

from bayesmort.inference.laplace import Approximation
from bayesmort.inference.problem import Problem

# Links that move a coefficient by less than this many conditional sds are not worth their time.
_NEGLIGIBLE = 0.015


def data_precision(normal: Approximation) -> np.ndarray:
    """The part of each coefficient's conditional precision that does not come from its prior."""
    return np.maximum(normal.factor.pivots**2 - normal.prior_precision, 0.0)


def draw(
    problem: Problem, normal: Approximation, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and variance parameters, each with draws in front."""
    factor, split = normal.factor, problem.local_size
    theta = normal.theta + _mirrored(rng, len(normal.theta), count).T @ normal.theta_root.T
    white = _mirrored(rng, problem.size, count)
    if not any(block.hyperpriors for block in problem.blocks):
        return normal.centre + factor.colour(white).T, theta
    pivots = factor.pivots[:, None]
    precision = data_precision(normal)[:, None] + problem.precision(theta).T
    shrink = pivots**2 / precision
    departure = white / np.sqrt(precision) + normal.centre[:, None] * (shrink - 1)
    shrink /= pivots
    _run_chain(factor.common[None], departure[None, split:], shrink[None, split:])
    if split:
        departure[:split] -= shrink[:split] * (factor.link @ departure[split:])
        shape = (problem.areas, problem.per_area, count)
        _run_chain(factor.local, departure[:split].reshape(shape), shrink[:split].reshape(shape))
    return normal.centre + departure.T, theta


def _mirrored(rng: np.random.Generator, size: int, count: int) -> np.ndarray:
    """Standard normal columns whose second half mirrors the first, so that means are exact."""
    half = rng.standard_normal((size, (count + 1) // 2))
    return np.concatenate([half, -half], axis=1)[:, :count]


def _run_chain(lower: np.ndarray, departure: np.ndarray, shrink: np.ndarray) -> None:
    """Back-substitute in place, in panels so that most of the work is matrix products."""
    upper = lower.swapaxes(1, 2)
    for stop in range(lower.shape[1], 0, -16):
        rows = slice(max(stop - 16, 0), stop)
        departure[:, rows] -= shrink[:, rows] * (upper[:, rows, stop:] @ departure[:, stop:])
        for row in range(stop - 2, rows.start - 1, -1):
            pull = upper[:, row, None, row + 1 : stop] @ departure[:, row + 1 : stop]
            departure[:, row] -= shrink[:, row] * pull[:, 0]


def links(normal: Approximation) -> sparse.csr_array:
    """The chain's regressions: row j holds the weights of later coefficients in coefficient j."""
    factor = normal.factor
    sd, split = np.sqrt(factor.variances()), factor.split

    def kept(weights: np.ndarray, sds: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(np.where(np.abs(weights) * sds > _NEGLIGIBLE, weights, 0.0))

    upper = kept(np.triu(factor.common.T, 1), sd[split:])
    if split:
        by_area = zip(factor.local, sd[:split].reshape(len(factor.local), -1), strict=True)
        local = sparse.block_diag([kept(np.triu(lower.T, 1), sds) for lower, sds in by_area])
        upper = sparse.block_array([[local, kept(factor.link, sd[split:])], [None, upper]])
    return sparse.csr_array(sparse.diags_array(1 / factor.pivots) @ upper)
