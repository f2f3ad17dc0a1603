"""The usual course of reporting: how much of a period's count is missing at each delay."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

# Delays, in steps, between which the course is a straight line.
RUNGS = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26, 33, 42, 52, 70, 90])
_HALF_LIFE = 8  # releases
_SETTLED = 0.001


@dataclass(frozen=True)
class Ladder:
    """At each of the `delays`: `gaps`, the log of final over reported deaths, and `changes`, the
    revisions still to come, up and down alike. Both are zero from the last delay on."""

    delays: np.ndarray
    gaps: np.ndarray
    changes: np.ndarray

    def gap(self, delay: np.ndarray) -> np.ndarray:
        """The usual gap at any delay."""
        return np.interp(delay, self.delays, self.gaps)

    def change(self, delay: np.ndarray) -> np.ndarray:
        """The usual size of the revisions to come at any delay."""
        return np.interp(delay, self.delays, self.changes)


def climb(counts: np.ndarray, delay: np.ndarray, longest: float) -> Ladder:
    """The chain ladder for releases at any dates; both arguments are periods × releases.

    Of the counts a and b of one period in successive releases, b / (a + b) is the inverse logit of
    the fall in the gap. For regular releases this regression gives the classical ratios of sums.
    """
    paired = np.isfinite(counts[:, :-1] + counts[:, 1:]) & (delay[:, :-1] < longest)
    before, after = counts[:, :-1][paired], counts[:, 1:][paired]
    first, second = delay[:, :-1][paired], delay[:, 1:][paired]
    end = min(longest, second.max())
    delays = np.append(RUNGS[end - 0.5 > RUNGS], end)
    # The share of each rung's growth that falls between the two releases.
    passed = [((d[:, None] - delays[:-1]) / np.diff(delays)).clip(0, 1) for d in (first, second)]
    design = passed[1] - passed[0]
    recency = 0.5 ** ((counts.shape[1] - 2 - np.nonzero(paired)[1]) / _HALF_LIFE)
    growth, ridge = np.zeros(len(delays) - 1), 0.1
    for _ in range(30):
        share = expit(design @ growth)
        weight = recency * (before + after) * share * (1 - share)
        slope = design.T @ (recency * (after - (before + after) * share)) - ridge * growth
        growth += np.linalg.solve((design.T * weight) @ design + ridge * np.eye(len(growth)), slope)
    moved = (design.T @ (recency * np.abs(after - before))) / (
        (design**2).T @ (recency * (before + after) / 2) + 1
    )
    gaps, changes = (
        np.append(values[::-1].cumsum()[::-1], 0)
        for values in (growth, np.maximum(moved, np.abs(growth)))
    )
    last = max(int(np.argmax(changes < _SETTLED)), 1)
    kept = slice(last + 1)
    return Ladder(delays[kept], gaps[kept] - gaps[last], changes[kept] - changes[last])
