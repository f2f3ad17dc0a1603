"""One published figure with ours."""

from typing import Any

REGRESSION = "wollschlaeger-negative-binomial"
GERMANY = "kuhbandner-reitzner-germany"
STATES = "kuhbandner-reitzner-states"
TREND = "gill-linear-trend"
COHORTS = "rockenfeller-cohort-rates"

Figure = dict[str, Any]


def figure(
    paper: str,
    quantity: str,
    published: float,
    ours: float,
    tolerance: float | None = None,
    why: str = "",
) -> Figure:
    """A figure. One without a tolerance is only reported; `why` explains a difference."""
    numbers = {"published": float(published), "ours": float(ours), "tolerance": tolerance}
    return {"paper": paper, "quantity": quantity, **numbers, "why": why}
