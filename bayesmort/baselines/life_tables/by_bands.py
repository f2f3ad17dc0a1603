"""Expected deaths from national rates in the panel's own age bands."""

import numpy as np

from bayesmort.baselines.headcount import Headcount
from bayesmort.baselines.life_tables import actuarial
from bayesmort.baselines.life_tables.expectation import Expectation


class ByBands(Expectation):
    """Farr's rates of the last training years, times the population at mid-year."""

    def _normal_years(self, headcount: Headcount, years: np.ndarray) -> np.ndarray:
        used = self.table_years
        deaths = self.national(self.history.totals()[-len(used) :].sum(axis=0))
        lived = self.past_headcount.by_cell(used + 0.5) * self._lengths(used)
        dying = actuarial.farr(deaths, self.national(lived.sum(axis=0)))
        return (dying / (1 - dying / 2))[self.kinds] * headcount.by_cell(years + 0.5)

    def _remaining_decline(self) -> np.ndarray | float:
        return self.decline

    def persons(self, years: np.ndarray) -> np.ndarray:
        return self.past_headcount.by_cell(years.astype(float))
