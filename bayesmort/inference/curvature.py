"""The posterior precision of the coefficients, factorised area by area.

Areas are linked only through the common coefficients, so the matrix is an arrowhead and its
cost grows linearly with the number of areas.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from bayesmort.inference.problem import Problem, adder
from bayesmort.terms.block import Block


class Curvature:
    """Assembles design' × weights × design from the panel's structure, with no design matrix."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        ordered = sorted(problem.blocks, key=lambda block: problem.index[block.name].min())
        self._pairs = [_Pair(problem, *pair) for pair in combinations_with_replacement(ordered, 2)]

    def factor(self, weights: np.ndarray, prior_precision: np.ndarray) -> "Factor":
        """Factorise the precision for the given cell weights and prior."""
        problem = self.problem
        split, width, common = (
            problem.local_size,
            problem.per_area,
            problem.size - problem.local_size,
        )
        within, between = np.zeros((split, width)), np.zeros((split, common))
        shared = np.zeros((common, common))
        for pair in self._pairs:
            rows, columns, values = pair.rows, pair.columns, pair.products(weights)
            if columns.flat[0] < split:
                within[rows, columns % width] = within[columns, rows % width] = values
            elif rows.flat[0] < split:
                between[rows, columns - split] = values
            else:
                shared[columns - split, rows - split] = values
        within[np.arange(split), np.arange(split) % max(width, 1)] += prior_precision[:split]
        shared[np.diag_indices(common)] += prior_precision[split:]
        return Factor(
            within.reshape(problem.areas, width, width),
            between.reshape(problem.areas, width, common),
            shared,
        )


class _Pair:
    def __init__(self, problem: Problem, first: Block, second: Block) -> None:
        self.first, self.second = first, second
        both = first.groups.member * second.groups.size + second.groups.member
        met, member = np.unique(both, return_inverse=True)
        self.adder = adder(member, len(met), problem.loading(first) * problem.loading(second))
        self.rows = problem.index[first.name][met // second.groups.size][:, :, None]
        self.columns = problem.index[second.name][met % second.groups.size][:, None, :]

    def products(self, weights: np.ndarray) -> np.ndarray:
        for block in (self.first, self.second):
            if block.covariate is not None:
                weights = weights * block.covariate.T
        by_period = self.adder @ weights
        narrow, wide = sorted([self.first.basis, self.second.basis], key=np.size)
        left = (by_period[:, None, :] * narrow.T).reshape(-1, len(wide))
        values = (left @ wide).reshape(len(by_period), narrow.shape[1], -1)
        return values if narrow is self.first.basis else values.swapaxes(1, 2)


class Factor:
    """The Cholesky factor [[local, 0], [link', common]] of an arrowhead matrix."""

    def __init__(self, within: np.ndarray, between: np.ndarray, shared: np.ndarray) -> None:
        self.local = np.linalg.cholesky(within)
        self._local_inverse = np.array([_invert(each) for each in self.local]).reshape(within.shape)
        self.split = within.shape[0] * within.shape[1]
        self.link = (self._local_inverse @ between).reshape(self.split, len(shared))
        if self.split:
            shared -= self.link.T @ self.link
        self.common = np.linalg.cholesky(shared)

    @property
    def pivots(self) -> np.ndarray:
        """The factor's diagonal."""
        return np.append(np.diagonal(self.local, axis1=1, axis2=2), np.diagonal(self.common))

    def whiten(self, right: np.ndarray) -> np.ndarray:
        """Solve L u = right, for a vector or for each column of a matrix."""
        head = self._by_area(self._local_inverse, right[: self.split])
        rest = right[self.split :] - self.link.T @ head
        return np.concatenate([head, self._common_solve(rest, "N")])

    def colour(self, white: np.ndarray) -> np.ndarray:
        """Solve L' x = white, which gives standard normal columns the posterior's covariance."""
        tail = self._common_solve(white[self.split :], "T")
        rest = white[: self.split] - self.link @ tail
        return np.concatenate([self._by_area(self._local_inverse.swapaxes(1, 2), rest), tail])

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Multiply by the covariance."""
        return self.colour(self.whiten(right))

    def variances(self) -> np.ndarray:
        """The diagonal of the covariance."""
        inverse = _invert(self.common)
        reach = self._by_area(self._local_inverse.swapaxes(1, 2), self.link)
        if reach.size:
            reach = linalg.blas.dtrmm(1.0, inverse, reach.T, lower=1, overwrite_b=1).T
        local = (self._local_inverse**2).sum(axis=1).ravel() + np.einsum("ij,ij->i", reach, reach)
        return np.append(local, np.einsum("ij,ij->j", inverse, inverse))

    def _by_area(self, matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
        if not values.size:
            return values
        return (matrices @ values.reshape(*matrices.shape[:2], -1)).reshape(values.shape)

    def _common_solve(self, right: np.ndarray, transpose: str) -> np.ndarray:
        return linalg.solve_triangular(
            self.common, right, transpose, lower=True, check_finite=False
        )


def _invert(lower: np.ndarray) -> np.ndarray:
    return linalg.lapack.dtrtri(lower, lower=1)[0] if lower.size else lower
