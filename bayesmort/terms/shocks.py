"""Shocks: passing departures, such as a flu wave, that hit many cells at once."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import eigh_tridiagonal

from bayesmort.data import ages, panel
from bayesmort.data.periods import DAYS_PER_YEAR
from bayesmort.errors import ModelError
from bayesmort.terms.base import Term, Unsuitable
from bayesmort.terms.block import Block, Sample
from bayesmort.terms.frame import Frame, Groups
from bayesmort.terms.priors import LogitNormal, LogNormal, Normal, as_prior
from bayesmort.terms.time import waves

_USUAL_SIZE = Normal(0, LogNormal(0.02, 0.7))
_MEMORY_DAYS = 30
_LEAST_DAILY_DEATHS = 300
_BROAD_AGES = (65, 75, 85)
# Fitting costs the cube of the number of steps, so longer series get longer steps.
_MOST_STEPS_SHARED, _MOST_STEPS_GROUPED = 2200, 320


@dataclass(frozen=True, kw_only=True, repr=False)
class Shock(Term):
    """An AR(1) process for each group in `by`, shared by all of the group's cells.

    Ages are merged into at most four groups (under 65, 65-74, 75-84, 85+).

    Parameters
    ----------
    persistence
        The prior of the correlation between steps. The default expects a memory of a month.
    days
        The least length of a step. Shorter periods share one shock.
    age_gradient
        The rise of the shock's log size per decade of age from 55 to 90; the size is 1 at 80.
    winter
        The rise of the shock's log size with the seasonal log death rate of the training data,
        which makes shocks largest in the deadliest season in either hemisphere.
    skew
        Gives future shocks a lognormal shape with this sigma, keeping their mean and variance.
    daily
        Use the term only for daily data with at least 300 deaths a day in all.
    """

    type: ClassVar[str] = "shock"
    prior: Normal | str = _USUAL_SIZE
    persistence: LogitNormal | str | None = None
    days: float = 1
    age_gradient: float = 0.0
    winter: float = 0.0
    skew: float = 0.0
    daily: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.normal.mean:
            raise ModelError(f"Term {self.name}: a shock's prior must have mean 0.")
        if self.persistence is not None:
            prior = as_prior(self.persistence, LogitNormal, f"Term {self.name}: persistence")
            object.__setattr__(self, "persistence", prior)

    def adapt(self, frame: Frame) -> Self:
        if self.daily and frame.past.frequency != "day":
            raise Unsuitable("the data are not daily")
        if self.daily and frame.width == 1:
            raise Unsuitable("a single series has no cells to share it")
        if self.daily and np.nansum(frame.deaths, axis=1).mean() < _LEAST_DAILY_DEATHS:
            raise Unsuitable("count noise would hide it, with so few deaths a day")
        adapted = super().adapt(frame)
        if adapted.by and adapted._groups(frame).size == 1:
            raise Unsuitable("all ages fall into one broad group")
        most = _MOST_STEPS_GROUPED if adapted.by else _MOST_STEPS_SHARED
        periods = max(self._periods_per_step(frame), math.ceil(len(frame.past) / most))
        days = round(periods * DAYS_PER_YEAR / frame.past.per_year)
        usual = round(max(math.exp(-days / _MEMORY_DAYS), 0.15), 2)
        return replace(adapted, days=days, persistence=self.persistence or LogitNormal(usual, 0.8))

    def _periods_per_step(self, frame: Frame) -> int:
        return max(1, round(self.days * frame.past.per_year / DAYS_PER_YEAR))

    def _groups(self, frame: Frame) -> Groups:
        member, coords = frame.groups(tuple(dim for dim in self.by if dim != "age"))
        if "age" not in self.by:
            return Groups(member, coords)
        lower, upper = ages.edges(frame.labels("age"))
        broad = np.unique(np.digitize(lower, _BROAD_AGES), return_inverse=True)[1]
        names = [
            ages.label(int(lower[broad == i][0]), upper[broad == i][-1]) for i in np.unique(broad)
        ]
        return Groups(
            member * len(names) + broad[frame.codes("age")], coords | {"broad_age": names}
        )

    def blocks(self, frame: Frame) -> list[Block]:
        assert isinstance(self.persistence, LogitNormal), "adapt the term first"
        periods = self._periods_per_step(frame)
        steps = frame.calendar.steps_from(frame.past.starts[0]) // periods
        spectrum, modes = _modes(math.ceil(len(frame.past) / periods), self.persistence.median)
        size = np.exp(np.clip(self.winter * _seasonal_log_rate(frame), -0.8, 0.8))
        loading = None
        if self.age_gradient and "age" in frame.strata:
            decades = (np.clip(ages.middles(frame.labels("age")), 55, 90) - 80) / 10
            loading = np.exp(self.age_gradient * decades)[frame.codes("age")]
        return [
            _ShockBlock(
                name=self.name,
                basis=size[:, None] * modes[steps.clip(0, len(modes) - 1)],
                groups=self._groups(frame),
                prior=self.normal,
                loading=loading,
                persistence=self.persistence,
                spectrum=spectrum,
                per=None,
                modes=modes,
                steps=steps,
                size=size,
                skew=self.skew,
            )
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class _ShockBlock(Block):
    latent: ClassVar[bool] = True
    modes: np.ndarray
    steps: np.ndarray
    size: np.ndarray
    skew: float

    def path(self, sample: Sample, rng: np.random.Generator) -> np.ndarray:
        fitted = self.coefficients(sample) @ self.modes.T
        before = max(0, -int(self.steps.min()))
        after = max(0, int(self.steps.max()) + 1 - len(self.modes))
        # A stationary AR(1) process looks the same backward in time.
        earlier = self._continue(fitted[..., 0], before, sample, rng)[..., ::-1]
        later = self._continue(fitted[..., -1], after, sample, rng)
        whole = np.concatenate([earlier, fitted, later], axis=-1)
        return whole[..., self.steps + before] * self.size

    def _continue(
        self, last: np.ndarray, count: int, sample: Sample, rng: np.random.Generator
    ) -> np.ndarray:
        rho = sample[f"{self.name}_persistence"][:, None]
        sd = np.reshape(sample.get(f"{self.name}_sd", np.array(self.prior.sd)), (-1, 1))
        path = rng.standard_normal((count, *last.shape)) * np.sqrt(1 - rho**2)
        for step in range(1, count):
            path[step] += rho * path[step - 1]
        remembered = rho ** np.arange(1, count + 1)[:, None, None]
        if self.skew:
            fresh = np.sqrt(1 - remembered**2)
            spread = np.sign(self.skew) * np.sqrt(np.expm1(self.skew**2))
            path = np.expm1(self.skew * path / fresh - self.skew**2 / 2) * (fresh / spread)
        return np.moveaxis(path * sd + remembered * last, 0, -1)


@lru_cache(maxsize=8)
def _modes(count: int, edge: float) -> tuple[np.ndarray, np.ndarray]:
    """A basis in which an AR(1) precision matrix is diagonal for any persistence.

    That holds exactly except in the first and last diagonal entry, which are exact at `edge`.
    """
    diagonal = np.zeros(count)
    np.add.at(diagonal, [0, -1], edge)
    spectrum, modes = eigh_tridiagonal(diagonal, np.ones(count - 1))
    # Stored coefficients must mean the same with any LAPACK.
    return spectrum, modes * np.sign(modes[0])


def _seasonal_log_rate(frame: Frame) -> np.ndarray:
    order = min(2, int((frame.past.per_year - 1) // 2))
    counted = np.isfinite(frame.deaths)
    exposure = np.where(counted, np.nan_to_num(panel.exposure(frame.training)), 0.0)
    rates = np.nansum(frame.deaths, axis=0) / np.maximum(exposure.sum(axis=0), 1e-300)
    flat, deaths = exposure @ rates, np.nansum(frame.deaths, axis=1)
    known = flat > 0
    if not order or known.sum() < frame.past.per_year - 1:
        return np.zeros(len(frame.calendar))
    years = frame.past.decimal - frame.past.decimal.mean()
    design = np.column_stack([waves(frame.past, order), np.ones(len(years)), years])
    slopes = np.linalg.lstsq(design[known], deaths[known] / flat[known], rcond=None)[0]
    return waves(frame.calendar, order) @ slopes[:-2]
