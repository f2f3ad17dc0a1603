"""Build the German monthly panel for 2016 to 2021 from the publishers' own files.

Usage: python examples/build_german_panel.py FOLDER [panel.nc]

FOLDER holds the files named below; docs/sources.md says where each comes from.
"""

import sys
from pathlib import Path

import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.data.covariates import regional_means, regional_sums
from bayesmort.data.regions import GERMAN_STATES
from bayesmort.data.resampling import weeks_to_months

LAST_GISD_YEAR = "2017"  # carried forward, as Wollschläger et al. do


def build(folder: Path) -> xr.Dataset:
    """Deaths by state, age and sex, with population, temperature, deprivation and influenza."""
    panel = bm.read(
        folder / "destatis/sonderauswertung-sterbefaelle_2023-03-21.xlsx",
        frequency="month",
        select={"time": "2016:2021"},
        population=folder / "destatis/12411-0013_2015-2021.csv",
        covariates=folder / "dwd/regional_averages_tm_*.txt",
    )

    gisd = bm.read(folder / "rki/GISD_Bund_Kreis.csv")["deprivation"]
    weights = bm.read(folder / "tidy/germany_district_population_2022.csv")["population"]
    deprivation = regional_means(gisd, weights, lambda district: GERMAN_STATES[district[:2]])
    deprivation = deprivation.sel(time=slice(None, LAST_GISD_YEAR))
    deprivation = deprivation.reindex(time=panel["time"], method="ffill")

    districts = pd.read_csv(folder / "rki/survstat/harmfile_germany.tsv", sep="\t")
    state_of = dict(zip(districts["kreis_name_eng"], districts["bundesland_name_de"], strict=True))
    cases = bm.read(folder / "rki/survstat/influenza_*.csv")["cases"]
    monthly = weeks_to_months(regional_sums(cases, state_of))
    influenza = 100_000 * monthly / panel["population"].sum(["age", "sex"])

    return bm.join(
        panel, covariates=xr.Dataset({"deprivation": deprivation, "influenza": influenza})
    )


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    result = build(Path(sys.argv[1]))
    print(result)
    if len(sys.argv) == 3:
        result.to_netcdf(sys.argv[2])
