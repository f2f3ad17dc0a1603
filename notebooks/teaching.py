"""Data for the notebooks: official files where they are present, and otherwise a stand-in."""

import os
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

import bayesmort as bm

DATA = Path(os.environ.get("BAYESMORT_DATA", Path(__file__).parents[2] / "shared" / "data"))
REAL = DATA.is_dir()

pd.set_option("display.float_format", lambda x: f"{x:,.0f}" if abs(x) >= 200 else f"{x:.4g}")
warnings.formatwarning = lambda message, category, *_, **__: f"{category.__name__}: {message}\n"


def panel() -> xr.Dataset:
    """Monthly deaths by region, age and sex since 2000."""
    if REAL:
        print("Real data: the German states by month (Destatis, DWD, RKI).")
        return bm.read(DATA / "tidy" / "germany_states_monthly.csv")
    print("The official files are absent. Everything below is SIMULATED and is not about Germany.")
    return bm.simulate("2000:2022", regions=8, sexes=False, drift=0.001).drop_vars("planted")


def annual() -> xr.Dataset:
    """Annual deaths by country."""
    if REAL:
        print("Real data: 31 European countries, 1960 to 2021 (Eurostat).")
        return bm.read(DATA / "tidy" / "europe_annual.csv")
    print("The official files are absent. This is Germany alone, from the papers' printed tables.")
    return bm.read(bm.datasets.load("germany_annual"))


def actuarial_inputs() -> dict[str, object]:
    """The options that make a life-table model that of Kuhbandner and Reitzner."""
    if not REAL:
        print("No life table is at hand, so it is estimated from the SIMULATED panel.")
        return {}
    return {
        "table": DATA / "destatis" / "periodensterbetafel-17-19.xlsx",
        "trend": DATA / "dav" / "Germany_Annuities_DAV2004R_Trends.csv",
        "multiplier": 0.5,
        "population": DATA / "tidy" / "germany_states_population_single_ages.csv",
        "reference": DATA / "destatis" / "15_bevoelkerungsvorausberechnung_daten.csv",
    }
