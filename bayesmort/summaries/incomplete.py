"""Without a nowcast: which of the last periods look as if reports were still missing."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data import panel
from bayesmort.data.periods import Calendar
from bayesmort.summaries.totals import totals
from bayesmort.summaries.windows import Period, windows

_LONGEST_YEARS = 0.25
_CLEARLY, _SOMEWHAT = -2.0, -1.0


def looks_incomplete(summed: xr.Dataset, calendar: Calendar) -> xr.DataArray:
    """Mark the run of last periods that fall short of expected deaths or of the periods before.

    `summed` is the result of `totals` by step. Small strata hide a shortfall that their sum
    shows, so a period that is marked for the sum is marked for all of them.
    """
    observed = summed["observed"]
    counts = observed.values.reshape(len(calendar), -1)
    draws = summed["draws"].values.reshape(-1, *counts.shape)
    longest = max(1, round(_LONGEST_YEARS * calendar.per_year))
    marked = np.column_stack(
        [_short_run(counts[:, s], draws[:, :, s], longest) for s in range(counts.shape[1])]
    )
    whole = np.where(np.isnan(counts).all(axis=1), np.nan, np.nansum(counts, axis=1))
    marked |= _short_run(whole, np.nansum(draws, axis=2), longest)[:, None]
    return observed.copy(data=marked.reshape(observed.shape)) & observed.notnull()


def mark_incomplete(
    table: pd.DataFrame,
    expected: xr.Dataset,
    by: str | Sequence[str] | None = None,
    period: Period = "total",
    cumulative: bool = False,
) -> pd.DataFrame:
    """Give a table of `excess` the column `incomplete`, where `short_end` calls for it."""
    if (marked := short_end(expected, by)) is None:
        return table
    calendar = Calendar.of(expected)
    rows = windows(calendar, period).members @ marked.reshape(len(calendar), -1)
    if rows.any():
        table["incomplete"] = (np.logical_or.accumulate(rows) if cumulative else rows).ravel()
    return table


def short_end(expected: xr.Dataset, by: str | Sequence[str] | None = None) -> np.ndarray | None:
    """`looks_incomplete` for a prediction, if `read` too has found the end of its counts short."""
    calendar = Calendar.of(expected)
    counted = np.flatnonzero(np.isfinite(panel.cells(expected, "observed")).any(axis=1))
    found = [each for each in panel.findings(expected) if "look incomplete" in each]
    if not len(counted) or not any(calendar.labels[counted[-1]] in each for each in found):
        return None
    return looks_incomplete(totals(expected, by, "step", quiet=True), calendar).values


def _short_run(counts: np.ndarray, draws: np.ndarray, longest: int) -> np.ndarray:
    marked = np.zeros(len(counts), bool)
    filled = np.flatnonzero(np.isfinite(counts))[-2 * longest - 2 :]
    if not len(filled):
        return marked
    seen, drawn = np.sqrt(counts[filled]), np.sqrt(draws[:, filled])
    scores = (seen - drawn.mean(axis=0)) / (drawn.std(axis=0) + 0.1)
    # In a wave, late reports hide an excess long before they show a deficit.
    before = [max(0, np.median(scores[:i][-longest:])) if i else 0 for i in range(len(scores))]
    short = (scores - np.minimum(before, 2))[::-1][:longest]
    run = int(np.cumprod(short < _SOMEWHAT).sum())
    if run and short[:run].min() < _CLEARLY:
        marked[filled[-run:]] = True
    return marked
