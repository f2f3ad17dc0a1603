"""A problem packed into the arrays that the compiled log-density reads."""

import numpy as np

from bayesmort.inference import kernels, transport
from bayesmort.inference.laplace import Approximation
from bayesmort.inference.problem import Problem


class Target:
    """The exact posterior, in coordinates where the Laplace fit is a standard normal."""

    def __init__(self, problem: Problem, normal: Approximation) -> None:
        self.size = problem.size + len(normal.theta)
        self._normal = normal
        self._chain = _chain(problem, normal)
        self._arguments = (
            _design(problem),
            _counts(problem),
            self._chain,
            normal.theta,
            np.ascontiguousarray(normal.theta_root),
            problem.shapes,
            problem.overdispersed,
        )

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The log-density and its gradient."""
        return kernels.log_density(position, *self._arguments)

    def parameters(self, position: np.ndarray) -> np.ndarray:
        """The coefficients at a position, followed by the variance parameters."""
        normal = self._normal
        theta = normal.theta + normal.theta_root @ position[len(normal.centre) :]
        return np.append(kernels.run_chain(self._chain, position, theta)[0], theta)


def _design(problem: Problem) -> kernels.Design:
    blocks = problem.blocks
    covariates = [block.covariate.T for block in blocks if block.covariate is not None]
    groups, columns = np.array([block.shape for block in blocks]).T
    measured = np.array([block.covariate is not None for block in blocks])
    layout = [
        groups,
        columns,
        np.cumsum(columns) - columns,
        np.cumsum(groups * columns) - groups * columns,
        np.where(measured, np.cumsum(measured) - 1, -1),
    ]
    parts = (
        np.column_stack(layout).astype(np.int64),
        np.concatenate([block.basis.T for block in blocks]),
        np.concatenate([problem.index[block.name].ravel() for block in blocks]).astype(np.uint32),
        np.array([block.groups.member for block in blocks], dtype=np.int64),
        np.array([problem.loading(block) for block in blocks]),
        np.array(covariates).reshape(-1, *problem.deaths.shape),
    )
    return kernels.Design(*map(np.ascontiguousarray, parts))


def _counts(problem: Problem) -> kernels.Counts:
    positive = problem.deaths[problem.deaths > 0]
    distinct, times = np.unique(positive, return_counts=True)
    # Each cell has log-gamma(deaths + phi) - log-gamma(phi): the second is the count 0, negated.
    return kernels.Counts(
        problem.deaths.ravel(),
        problem.counted.ravel().astype(float),
        problem.offset.ravel(),
        np.append(0.0, distinct),
        np.append(-float(len(positive)), times),
    )


def _chain(problem: Problem, normal: Approximation) -> kernels.Chain:
    links = transport.links(normal)
    return kernels.Chain(
        links.indptr.astype(np.uint32),
        links.indices.astype(np.uint32),
        links.data,
        normal.centre,
        normal.factor.pivots**2,
        transport.data_precision(normal),
        problem.fixed_precision,
        problem.spectrum,
        problem.sd_of.astype(np.uint32),
        problem.persistence_of.astype(np.uint32),
        normal.noise_share,
        float(normal.theta[-1]) if problem.overdispersed else 0.0,
    )
