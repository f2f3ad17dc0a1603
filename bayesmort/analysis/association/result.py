"""What `associate` returns."""

from dataclasses import dataclass
from html import escape

import pandas as pd

_CAUTION = "A correlation across regions shows no cause, and says nothing about individuals."


@dataclass(frozen=True, eq=False, repr=False)
class Association:
    """Correlations between regional outcomes and covariates.

    Attributes
    ----------
    table
        A row for each `outcome` and `covariate`: `r`; its BCa interval over regions, `r_lower`
        and `r_upper`; `p` and `p_adjusted`. For a prediction also `posterior_lower` and
        `posterior_upper` (these regions, uncertain excess) and `combined_lower` and
        `combined_upper` (both uncertainties).
    checks
        Three rows for each change score, with the columns of `table`: "period before",
        "baseline-adjusted" and "shuffled". For the last, `r` and its bounds are what chance
        gives, and `p` is the two-sided share of shuffles beyond the observed correlation.
    matrix
        The plain correlations of all outcomes and covariates with each other.
    points
        What lies behind each row of `table`: `outcome`, `covariate`, the region, the covariate's
        value `x`, and the outcome's `y`, `y_lower` and `y_upper`.
    description
        The method in one line.
    """

    table: pd.DataFrame
    checks: pd.DataFrame
    matrix: pd.DataFrame
    points: pd.DataFrame
    description: str

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        sections = [(self.description, self.table), ("Checks of the change scores", self.checks)]
        return [(title, table) for title, table in sections if len(table)]

    def __repr__(self) -> str:
        parts = [
            f"{title}\n{table.to_string(index=False, float_format=_short)}"
            for title, table in self._sections()
        ]
        return "\n\n".join([*parts, _CAUTION])

    def _repr_html_(self) -> str:
        parts = [
            f"<p><b>{escape(title)}</b></p>{table.to_html(index=False, float_format=_short)}"
            for title, table in self._sections()
        ]
        return "".join([*parts, f"<p><i>{_CAUTION}</i></p>"])


def _short(value: float) -> str:
    return f"{value:.1e}" if 0 < abs(value) < 0.0005 else f"{value:.3f}"
