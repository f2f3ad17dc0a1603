"""Small data sets typed from the printed tables of published papers."""

from importlib.resources import files

import pandas as pd

from bayesmort.errors import DataError, unknown

__all__ = ["load", "names"]

_ROCKENFELLER = (
    'Rockenfeller, Günther and Mörl, "Reports of deaths are an exaggeration: German '
    "(PCR-test-positive) fatality counts during the SARS-CoV-2 era in the context of all-cause "
    'mortality", medRxiv, doi:10.1101/2022.11.18.22282554'
)
_KUHBANDNER = (
    'Kuhbandner and Reitzner, "Differential Increases in Excess Mortality in the German Federal '
    'States During the COVID-19 Pandemic"'
)
_WOLLSCHLAEGER = (
    'Wollschläger, Schmidtmann, Fückel, Blettner and Gianicolo, "Erklärbarkeit der '
    "altersadjustierten Übersterblichkeit mit den COVID-19-attribuierten Sterbefällen von "
    'Januar 2020 bis Juli 2021", online material'
)
_SOURCES = {
    "germany_annual": f"{_ROCKENFELLER}, Table 1 (2000 to 2021); {_KUHBANDNER}, Table 1 (2022)",
    "germany_conditional": f"{_ROCKENFELLER}, Tables 3 to 6, with the rates of B.8 and B.9",
    "germany_state_factors": f"{_KUHBANDNER}, Table 3",
    "germany_states": f"{_KUHBANDNER}, Tables 4 and 5",
    "germany_states_wollschlaeger": f"{_WOLLSCHLAEGER}, Table Z3",
}


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_SOURCES)


def load(name: str) -> pd.DataFrame:
    """Load a table that comes with the package.

    Parameters
    ----------
    name
        "germany_annual"
            Deaths by year, 2000 to 2022. `bm.read` takes it as it is.
        "germany_states"
            Expected and observed deaths and `p_score` by state and pandemic year.
        "germany_state_factors"
            Each state's mortality relative to the national life table.
        "germany_states_wollschlaeger"
            COVID-19 deaths and excess by state, 2020-01 to 2021-07; `share` is the excess in
            percent of all deaths.
        "germany_conditional"
            Positive tests, deaths after one and conditional excess by age, for two years (May
            to May) and two flu seasons; `rate` is deaths per person in `rate_days` days.

    Returns
    -------
    pandas.DataFrame
        The table, with its citation in ``attrs["source"]``.
    """
    if name not in _SOURCES:
        raise DataError(unknown("data set", name, _SOURCES))
    with files(__name__).joinpath(f"{name}.csv").open(encoding="utf-8") as text:
        table = pd.read_csv(text)
    table.attrs["source"] = _SOURCES[name]
    return table
