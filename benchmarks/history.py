"""The long series of many countries, and their split into a part to learn from and a test part."""

from pathlib import Path

import numpy as np
import xarray as xr

import bayesmort as bm
from bayesmort.data.periods import Calendar

# Every other country in alphabetical order, within the former Soviet Union, the rest of eastern
# Europe and all others. The remaining countries are the test part.
LEARNING = (
    "BLR", "LTU", "RUS", "BGR", "HUN", "SVK",
    "AUS", "BEL", "CHE", "ESP", "GBR_NP", "ISL", "ITA", "NLD", "SWE",
)  # fmt: skip
LEARNING_WEEKLY = ("BE", "BG", "ES", "HU", "LT", "SE", "SK")
LAST_ORDINARY_YEAR = 2019


def countries(data: Path, file: str) -> dict[str, xr.Dataset]:
    """Each country's own years and ages in one of the files of `history/`, up to 2019."""
    panel = bm.read(data / "history" / file)
    panel = panel.isel(time=Calendar.of(panel).years <= LAST_ORDINARY_YEAR)
    found = {}
    for name in panel["region"].values:
        one = panel.sel(region=name, drop=True).dropna("age", how="all", subset=["deaths"])
        known = np.flatnonzero(one["deaths"].notnull().any(["age", "sex"]))
        found[str(name)] = one.isel(time=slice(known[0], known[-1] + 1))
    return found


def years(series: xr.Dataset) -> tuple[int, int]:
    """The first and the last year."""
    return int(Calendar.of(series).years[0]), int(Calendar.of(series).years[-1])
