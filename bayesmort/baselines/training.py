"""The training data: the only deaths that a model ever sees."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmort.data import outliers, panel
from bayesmort.data.periods import Calendar
from bayesmort.data.ranges import Range, parse_range, select
from bayesmort.errors import DataError, listed, warn


def training_data(
    data: xr.Dataset, train: Range | None, exclude: Sequence[str], notes: list[str] | None = None
) -> xr.Dataset:
    """Cut out the training range and blank its excluded periods; report gaps to `notes`."""
    chosen = slice(None) if train is None else select(Calendar.of(data), train, "training range")
    training = data.isel(time=chosen)
    calendar = Calendar.of(training)
    excluded = np.zeros(len(calendar), dtype=bool)
    for text in exclude:
        inside = parse_range(text, calendar.first_weekday).holds(calendar)
        excluded |= inside
        if notes is not None:
            notes.append(f"Excluded from training: {text} ({inside.sum()} of its periods).")
            if not inside.any():
                warn(f"The exclusion {text} matches no training period ({calendar.span}).")
    deaths = training["deaths"].where(xr.DataArray(~excluded, dims="time"))
    missing = deaths.isnull() & xr.DataArray(~excluded, dims="time")
    training = training.assign(deaths=deaths)
    if not (deaths > 0).any():
        raise DataError(f"The training range {calendar.span} holds no deaths. Choose another.")
    if notes is not None and missing.any():
        notes.append(
            f"Missing counts are left out of the fit: {int(missing.sum()):,} in all, "
            f"the first at {panel.first_place(training, missing)}."
        )
        warn(notes[-1])
    return training


def warn_of_a_listed_pair(train: Range | None, exclude: Sequence[str]) -> None:
    """Who writes one range as a list of two bounds may well mean the same in `exclude`."""
    if isinstance(train, list) and len(exclude) == 2 and ":" not in "".join(exclude):
        warn(
            f"`exclude` is a list of ranges, so only {exclude[0]} and {exclude[1]} are left out. "
            f'To leave out all between them too, write "{exclude[0]}:{exclude[1]}".'
        )


def note_odd_periods(training: xr.Dataset, notes: list[str]) -> None:
    """Warn of single periods that would bend the baseline."""
    if odd := outliers.odd_periods(training):
        notes.append(
            f"Training counts lie far from the usual for the time of year: {listed(odd, 4)}. One "
            "such period can move the whole baseline. Unless it is ordinary, or a heat wave whose "
            "deaths you want to attribute, `exclude` it."
        )
        warn(notes[-1])
