"""How far deaths vary with weather, or other seasonal covariates, that are not known."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bayesmort.data import panel
from bayesmort.terms.block import Block, Sample, total_effect
from bayesmort.terms.covariates import Measured
from bayesmort.terms.frame import Frame

_MOST_YEARS, _LEAST_COVERED = 20, 0.75


def variation(
    terms: Sequence[Measured], frame: Frame
) -> Callable[[Sample, int, np.random.Generator], np.ndarray] | None:
    """Draws of a factor on the means (draws × periods × strata), or None if all is known.

    Each target year of each draw gets the covariates of a training year picked at random, so that
    regions and periods share a hot summer as they really do.
    """
    known = [np.isfinite(panel.cells(frame.target, term.variable)).all() for term in terms]
    terms = [term for term, whole in zip(terms, known, strict=True) if frame.typical or not whole]
    if not terms:
        return None
    filled = sum(np.isfinite(panel.cells(frame.training, t.variable)).sum(axis=1) for t in terms)
    cover = np.bincount(frame.past_years, filled)
    years = np.flatnonzero(cover >= _LEAST_COVERED * cover.max())[:_MOST_YEARS]
    if len(years) < 2:
        return None

    def blocks(analogue: int | None) -> list[Block]:
        return [b for term in terms for b in term.blocks(replace(frame, analogue=analogue))]

    typical = blocks(None)
    departures = [
        [
            replace(own, covariate=np.asarray(own.covariate) - np.asarray(usual.covariate))
            for own, usual in zip(blocks(int(year)), typical, strict=True)
        ]
        for year in years
    ]
    # A new year lies further from the training years' mean than they do themselves.
    widening = np.sqrt((len(years) + 1) / (len(years) - 1))
    row = np.unique(frame.calendar.years, return_inverse=True)[1]

    def draw(sample: Sample, size: int, rng: np.random.Generator) -> np.ndarray:
        picked = rng.integers(len(years), size=(size, row.max() + 1))[:, row]
        effect = np.zeros((size, len(row), frame.width))
        for number, year in enumerate(departures):
            chosen = picked == number
            if (draws := chosen.any(axis=1)).any():
                paths = [(b, b.over_time(b.coefficients(sample)[draws])) for b in year]
                effect[chosen] = total_effect(paths).swapaxes(1, 2)[chosen[draws]]
        return np.exp(np.minimum(widening * effect, 10))

    return draw
