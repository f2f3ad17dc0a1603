"""The jobs that `benchmarks.performance` times. Each runs as a process and prints one JSON line."""

import json
import math
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import bayesmort as bm
from benchmarks.pages import MAIN_PANEL


def _figures(diagnostics: Any) -> dict[str, Any]:
    return {
        "ess": diagnostics.ess_bulk,
        "rhat": diagnostics.rhat,
        "divergences": diagnostics.divergences,
    }


def tuned(name: str, method: str, data: Path, file: str = MAIN_PANEL) -> dict[str, Any]:
    """Read and fit with default settings, diagnostics included."""
    fit = bm.model(name).fit(
        bm.read(data / file), "2015:2019", method=method, seed=1, progress=False
    )
    return {"fit_seconds": fit.seconds} | (_figures(fit.diagnostics()) if method == "nuts" else {})


def plain(name: str, data: Path) -> dict[str, Any]:
    """The same posterior as an ordinary non-centred PyMC model, with nutpie's defaults."""
    from bayesmort.inference import diagnostics, nuts
    from bayesmort.inference.settings import Settings

    model = bm.model(name).to_pymc(bm.read(data / MAIN_PANEL), "2015:2019", centred=False)
    estimate = nuts.sample_pymc(model, Settings("nuts", 1, 1000, 4, target_accept=0.8))
    return _figures(diagnostics.diagnose(estimate, "nuts"))


def with_pymc_terms(data: Path) -> dict[str, Any]:
    """`default` with a Gaussian process on temperature and a Student-t effect of December."""
    import pymc as pm

    def holiday(cells: Any) -> Any:
        december = (cells["time"].dt.month == 12).to_numpy()
        return pm.StudentT("holiday", nu=3, sigma=0.05) * december

    def weather(cells: Any) -> Any:
        size = pm.LogNormal("weather_size", math.log(0.02), 0.5)
        length = pm.LogNormal("weather_length", math.log(8), 0.3)
        process = pm.gp.HSGP(m=[15], c=2.0, cov_func=size**2 * pm.gp.cov.Matern52(1, length))
        return process.prior("weather", X=cells[["temperature"]].to_numpy())

    model = bm.model("default", adding=[bm.terms.PyMC(holiday), bm.terms.PyMC(weather)])
    fit = model.fit(bm.read(data / MAIN_PANEL), "2015:2019", seed=1, progress=False)
    return {"fit_seconds": fit.seconds} | _figures(fit.diagnostics())


def backtest(data: Path) -> dict[str, Any]:
    """Fifteen test years, one to three years ahead."""
    bm.backtest("default", bm.read(data / MAIN_PANEL), 5, "2005:2019", progress=False)
    return {}


def districts(count: int, _: Path) -> dict[str, Any]:
    """A simulated panel of districts × 20 strata × 60 months, and 36 months' excess by district."""
    panel = bm.simulate("2015:2022", regions=count, age_bands=10, population=2e5)
    fit = bm.model("default").fit(panel, "2015:2019", method="laplace", seed=1)
    bm.excess(fit.predict("2020:2022"), "region", "year")
    return {}


CASES: dict[str, Callable[[Path], dict[str, Any]]] = {
    "negative-binomial": partial(tuned, "negative-binomial", "nuts"),
    "negative-binomial, plain PyMC": partial(plain, "negative-binomial"),
    "default": partial(tuned, "default", "nuts"),
    "default with PyMC terms": with_pymc_terms,
    "default, plain PyMC": partial(plain, "default"),
    "default, laplace": partial(tuned, "default", "laplace"),
    "backtest": backtest,
    "weekly states": partial(tuned, "default", "nuts", file="tidy/germany_states_weekly.csv.gz"),
    "40 districts": partial(districts, 40),
    "400 districts": partial(districts, 400),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(CASES[sys.argv[1]](Path(sys.argv[2]))))
