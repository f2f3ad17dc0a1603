"""From the spacing of dates to the periods that they stand for, and slips in that spacing."""

import re

import numpy as np
import pandas as pd

from bayesmort.data.periods import MONDAY, STEPS_PER_YEAR, Calendar
from bayesmort.errors import DataError
from bayesmort.reading.labels import dates
from bayesmort.reading.labels.spelling import plain
from bayesmort.reading.options import argument, selection
from bayesmort.reading.tables.table import Table, mapped

_PANDAS_UNITS = {"month": "M", "quarter": "Q", "year": "Y"}
_SIX_DAYS = pd.Timedelta(days=6)


def periods_of_dates(table: Table, days: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, str]:
    """The first days and the frequency of the periods that a column of dates names."""
    frequency = table.frequency or _frequency(table, days)
    if frequency == "day":
        return days, frequency
    if frequency == "week":
        return _week_starts(table, days), frequency
    periods = days.to_period(_PANDAS_UNITS[frequency])
    starts = periods.start_time.as_unit("ns")
    if not ((days == starts) | (days == periods.end_time.normalize())).all():
        table.note(
            f"Each date is taken to stand for the calendar {frequency} that holds it.",
            loud=frequency != "month",
        )
    return starts, frequency


def _frequency(table: Table, days: pd.DatetimeIndex) -> str:
    asked = table.options.frequency
    distinct = days.unique().sort_values()
    if len(distinct) < 2:
        if asked is None:
            raise DataError(
                f"{table.source}: one date does not show how long the periods are. "
                f"Give the frequency, such as {argument('frequency', 'month')}."
            )
        return asked
    gaps = np.asarray((distinct[1:] - distinct[:-1]).days)
    # The usual gap decides, so that one mistyped date cannot turn weeks into days.
    usual = np.sort(gaps)[len(gaps) // 4]
    months = np.diff(distinct.year * 12 + distinct.month)
    if usual < 6:
        found = "day"
    elif usual < 28 or (not (gaps % 7).any() and len(set(distinct.day)) > 2):
        found = "week"
    elif not (months % 12).any():
        found = "year"
    else:
        found = "month" if (months % 3).any() else "quarter"
    # A coarser frequency than the file's is reached later, by summing.
    return asked if asked and STEPS_PER_YEAR[asked] > STEPS_PER_YEAR[found] else found


def _week_starts(table: Table, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
    weekday = int(np.bincount(days.day_of_week).argmax())
    if (stray := np.asarray(days.day_of_week != weekday)).any():
        raise DataError(
            f"{table.place(int(stray.argmax()))}: {days[stray][0]:%Y-%m-%d} is a "
            f"{days[stray][0].day_name()}, but the other weeks are dated on a "
            f"{days[~stray][0].day_name()}. Correct the date."
        )
    header = plain(table.header("date"))
    side = table.options.dates
    if side is None and re.search(r"end(e|ed|ing)? ?(date)?$", header):
        side = "end"
    if side is None and (weekday == MONDAY or re.search("start|begin|commenc|anfang", header)):
        side = "start"
    if side is None and "date" in table.frame and "week" in table.frame:
        numbers = mapped(table.frame["week"], lambda x: (dates.part_of_year(x, "week") or "??")[1])
        as_start, as_end = (Calendar(d, "week").weeks == numbers for d in (days, days - _SIX_DAYS))
        if as_start.mean() != as_end.mean():
            side = "start" if as_start.mean() > as_end.mean() else "end"
    if side is None:
        table.note(
            f"The weeks are dated on a {days[0].day_name()}, which is taken as their first day. "
            f"If it is their last, give {argument('dates', 'end')}.",
            loud=True,
        )
    return days - _SIX_DAYS if side == "end" else days


def check_for_stray_years(table: Table, starts: pd.DatetimeIndex, frequency: str) -> None:
    """Refuse periods that lie so far from the rest that their year must be mistyped."""
    distinct = starts.unique().sort_values()
    if len(distinct) < 3:
        return
    gaps = np.asarray((distinct[1:] - distinct[:-1]).days) / 365.25
    widest = int(gaps.argmax())
    before, after = distinct[: widest + 1], distinct[widest + 1 :]
    few = before if len(before) < len(after) else after
    allowed = 25 if frequency == "year" else 2 if len(few) <= 2 and len(distinct) > 10 else 15
    if gaps[widest] > allowed:
        rest = Calendar(after if few is before else before, frequency)
        position = int(starts.isin(few).argmax())
        raise DataError(
            f"{table.place(position)}: {Calendar(starts[[position]], frequency).labels[0]} lies "
            f"{gaps[widest]:.0f} years from the other periods. Correct the year, or choose a "
            f"range with {selection('time', rest.span)}."
        )
