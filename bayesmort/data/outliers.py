"""Periods whose deaths lie far from the season's usual, found by medians that they cannot bend."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import kl_div

from bayesmort.data import ages, panel
from bayesmort.data.periods import Calendar

# Ordinary flu and heat waves raise deaths by far more than anything ordinary lowers them.
_LOW, _HIGH = 0.8, 1.7
_HIGH_FOR_A_DAY = 2.5
# Flu and heat, or their absence, move the deaths of the oldest further than those of all.
_LOW_IN_A_GROUP, _HIGH_IN_A_GROUP = 0.7, 2.0
_FAR = 6.0
_LEAST_PERIODS = 5


def odd_periods(data: xr.Dataset) -> list[str]:
    """Name the odd periods of all deaths together, or else of a region, an age or a sex."""
    calendar, deaths = Calendar.of(data), panel.cells(data, "deaths")
    parts = {"": np.ones(deaths.shape[1], bool)}
    sizes = {dim: data.sizes[dim] for dim in panel.strata(data)}
    for dim in ("region", "age", "sex"):
        if sizes.get(dim, 0) > 1:
            labels = _decades(data["age"].values) if dim == "age" else data[dim].values
            of_cell = xr.Variable(dim, labels).set_dims(sizes).values.ravel()
            where = " in" if dim == "region" else f" for {dim}"
            parts |= {f"{where} {label}": of_cell == label for label in labels}
    counts, flat = step_sums(deaths, calendar, np.column_stack(list(parts.values())))
    usual, scatter = usual_counts(counts, flat, calendar)
    far = distances(counts, usual, scatter, calendar) > _FAR
    names = list(parts)
    of_people = np.array([name.startswith(" for ") for name in names])
    far &= ~of_people | (counts < _LOW_IN_A_GROUP * usual) | (counts > _HIGH_IN_A_GROUP * usual)
    far[far[:, 0], 1:] = False
    return [
        f"{calendar.labels[i]}{names[j]} ({counts[i, j] / usual[i, j]:.0%})"
        for i, j in np.argwhere(far)
    ]


def _decades(bands: np.ndarray) -> np.ndarray:
    """A wider band for each: deaths at one age leap whenever a small cohort passes it."""
    lower, upper = ages.edges(bands)
    same = lower // 10 == lower[:, None] // 10
    return np.array([ages.label(int(lower[row].min()), upper[row].max()) for row in same])


def step_sums(
    deaths: np.ndarray, calendar: Calendar, parts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Deaths by period and part (strata × parts), and what constant rates give in those cells."""
    days = np.isfinite(deaths) * calendar.days[:, None]
    flat = (days * np.nansum(deaths, axis=0) / np.maximum(days.sum(axis=0), 1)) @ parts
    return np.where(flat > 0, np.nan_to_num(deaths) @ parts, np.nan), flat


def usual_counts(
    counts: np.ndarray, flat: np.ndarray, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray]:
    """What level and season give for each of periods × series, and each series' scatter.

    The scatter is in units of Poisson noise, and at least 1.
    """
    # Half a death keeps the medians of tiny counts finite.
    rest = pd.DataFrame(np.log((counts + 0.5) / (flat + 0.5)))

    def level(values: pd.DataFrame) -> pd.DataFrame:
        window = max(2 * round(calendar.per_year) + 1, _LEAST_PERIODS)
        return values - values.rolling(window, center=True, min_periods=3).median()

    def pattern(values: pd.DataFrame, places: np.ndarray) -> pd.DataFrame:
        same = values.groupby(places)
        return values - same.transform("median").where(same.transform("count") >= 3, 0)

    rest = level(rest)
    if calendar.frequency == "day":
        rest = pattern(pattern(rest, calendar.starts.day_of_week), calendar.positions // 7)
    if calendar.per_year > 1:
        rest = level(pattern(rest, calendar.positions))
    usual = (counts + 0.5) / np.exp(rest.to_numpy())
    # A period that is its own median says nothing about the scatter.
    sizes = pd.DataFrame(_deviance(counts + 0.5, usual)).where(rest.abs() > 1e-12)
    return usual, np.fmax(sizes.median().to_numpy() / 0.6745, 1)


def distances(
    counts: np.ndarray, usual: np.ndarray, scatter: np.ndarray, calendar: Calendar
) -> np.ndarray:
    """How many robust standard deviations each count lies off; 0 unless it is also far in size."""
    high = _HIGH_FOR_A_DAY if calendar.frequency == "day" else _HIGH
    sizeable = (counts < _LOW * usual) | (counts > high * usual)
    return np.where(sizeable, _deviance(counts + 0.5, usual) / scatter, 0.0)


def _deviance(counts: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return np.sqrt(2 * abs(kl_div(counts, usual)))
