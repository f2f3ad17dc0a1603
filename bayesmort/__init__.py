"""Excess mortality with posterior intervals that are tested on past years."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `bayesmort --help` needs no scientific library.
_HOMES = {
    "BayesmortError": "errors",
    "ConvergenceWarning": "errors",
    "DataError": "errors",
    "DataWarning": "errors",
    "ModelError": "errors",
    "ModelWarning": "errors",
    "StorageError": "errors",
    "download": "io.download.cache",
    "excess": "analysis.excess",
    "join": "io.reader",
    "read": "io.reader",
    "Fit": "fit",
    "backtest": "analysis.backtest",
    "against_history": "analysis.history",
    "compare": "analysis.compare",
    "ensemble": "analysis.ensemble",
    "leave_one_region_out": "analysis.robustness",
    "placebo": "analysis.robustness",
    "prior_sensitivity": "analysis.robustness",
    "sensitivity": "analysis.sensitivity",
    "simulate": "data.simulation",
    "window_scores": "analysis.history",
    "write_report": "report",
    "Model": "baselines.base",
    "load": "io.store",
    "model": "baselines.catalogue",
    "model_names": "baselines.catalogue",
    "predictive_checks": "analysis.checks",
    "associate": "analysis.association",
    "case_death_delay": "analysis.delay",
    "conditional_excess": "analysis.conditional",
    "decompose": "analysis.decomposition",
    "life_expectancy_change": "analysis.burden",
    "reported_deaths": "analysis.reported",
    "standardised_excess": "analysis.burden",
    "years_of_life_lost": "analysis.burden",
}
_MODULES = ("datasets", "plots", "terms")

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
