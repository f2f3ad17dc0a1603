"""The options that both life-table models share."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
import xarray as xr

from bayesmort.baselines.base import Model
from bayesmort.baselines.life_tables import age_tables
from bayesmort.baselines.life_tables.expectation import Expectation
from bayesmort.baselines.yearly import Labeller, Years
from bayesmort.errors import ModelError, warn
from bayesmort.terms.frame import Frame

_MOST_MISFIT = 2


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TableModel(Model):
    """The options that `life-table` and `state-factor` share. Tables may be given as paths.

    Parameters
    ----------
    table
        A period life table: `qx` by age, and by sex if known. Without it, one is estimated by
        Farr's method from the last `table_years` training years.
    table_year
        The year from which the trend counts. The default is the given table's last year.
    deaths
        Annual national deaths by single age, to estimate the table from in place of the panel's.
    population
        Counts by single age at reference dates, in place of the panel's population.
    reference
        A population by single ages whose proportions split open and wide age bands. Without it
        the life table's survivors do.
    trend
        The yearly decline of death probabilities: a table by age (and sex), one number,
        "estimate" (from the training years) or "none".
    multiplier
        Scales the trend. The papers take half of DAV 2004 R.
    """

    inputs: ClassVar[tuple[str, ...]] = ("table", "deaths", "population", "reference", "trend")
    needs_true_rates: ClassVar[bool] = True

    table: xr.Dataset | None = None
    table_year: float | None = None
    table_years: int = 3
    deaths: xr.Dataset | None = None
    population: xr.Dataset | None = None
    reference: xr.Dataset | None = None
    trend: xr.Dataset | float | Literal["estimate", "none"] = "estimate"
    multiplier: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.table is not None:
            age_tables.by_single_age(self.table, "qx", "life table")
        if isinstance(self.trend, xr.Dataset):
            age_tables.by_single_age(self.trend, "trend", "trend table")
        if self.table_years < 1 or (self.table is not None and self.deaths is not None):
            raise ModelError(
                f"Model {self.name}: give `table` or `deaths`, and `table_years` from 1."
            )

    @property
    def trend_source(self) -> str:
        """Where the trend comes from: "given", "estimate" or "none"."""
        return self.trend if isinstance(self.trend, str) else "given"

    @property
    def informed_until(self) -> int | None:
        if self.table is None:
            return None
        year = self.table.attrs.get("year", self.table_year)
        return None if year is None else int(float(year))

    def adapt(self, frame: Frame, notes: list[str]) -> Self:
        if self.table is not None and self.informed_until is None and self.trend_source != "none":
            raise ModelError(f"Model {self.name}: the life table names no year. Give `table_year`.")
        Years(frame, Labeller()).require(
            2 if self.trend_source == "estimate" else 1, self.name, notes
        )
        expectation = Expectation(self, frame)
        self._check_scale(expectation, notes)
        if self.table is None:
            used = expectation.table_years
            notes.append(f"Life table: estimated by Farr's method from {used[0]} to {used[-1]}.")
        if not expectation.by_single_age:
            notes.append(
                "Ages come in bands, so rates apply to person-time, with no birthday correction."
            )
        return super().adapt(frame, notes)

    def _check_scale(self, expectation: Expectation, notes: list[str]) -> None:
        """Find a population or a table in other units than persons and probabilities."""
        frame, history = expectation.frame, expectation.history
        seen = history.totals()[-1].sum()
        given = (
            seen if self.table is None else expectation.annual(history.years[-1:], frame.past).sum()
        )
        if self.population is not None:
            moments = np.clip(frame.past.decimal, *expectation.past_headcount.reach)
            deaths = frame.training["deaths"]
            persons = expectation.past_headcount.by_cell(moments).reshape(deaths.shape)
            self.check_rates(frame.training.assign(population=(deaths.dims, persons)), notes)
        if max(seen, given) > _MOST_MISFIT * (min(seen, given) + 5):
            notes.append(
                f"The life table gives {given:,.0f} deaths for {history.years[-1]}, where "
                f"{seen:,.0f} were counted. Check that the population is in persons, and that "
                "the deaths are of all causes."
            )
            warn(notes[-1])
