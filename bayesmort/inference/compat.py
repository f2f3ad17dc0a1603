"""The one place that knows ArviZ 0.x (PyMC 5) from ArviZ 1 (PyMC 6)."""

import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import xarray as xr


@cache
def arviz() -> Any:
    """The ArviZ module, without the notice that 0.23 gives on import."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def _is_legacy() -> bool:
    return str(arviz().__version__).startswith("0.")


def make_trace(groups: Mapping[str, xr.Dataset]) -> Any:
    """An `InferenceData` or a `DataTree`, whichever ArviZ works on."""
    return arviz().InferenceData(**groups) if _is_legacy() else xr.DataTree.from_dict(dict(groups))


def group(trace: Any, name: str) -> xr.Dataset:
    """One group of a trace as a plain Dataset."""
    found = trace[name]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def sampler_cores(count: int) -> dict[str, Any]:
    """The arguments by which `pm.sample` gives nutpie a number of cores and leaves BLAS alone."""
    more = {"nuts_sampler_kwargs": {"cores": count}} if _is_legacy() else {}
    return {"cores": count, "blas_cores": None} | more
