import re
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli import main

MARKUP, FORMULA = "<script>alert(1)</script>", "=SUM(A1)"


@pytest.fixture(scope="module")
def table(simulated, tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "deaths.csv"
    named = simulated.assign_coords(region=[MARKUP, FORMULA, "Süd", "Nord"]).drop_vars("planted")
    named.to_dataframe().to_csv(path)
    return str(path)


def test_help_imports_no_scientific_library():
    code = (
        "import sys; from bayesmort.cli import parser; print(parser().format_help(), "
        "sorted(sys.modules))"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "sensitivity" in output and not re.search("'(pymc|numpy|pandas)'", output)


def test_fit_writes_files_that_agree(table, tmp_path, capsys):
    arguments = [
        "--train",
        "2015:2019",
        "--predict",
        "2020-01:2021-07",
        "--method",
        "laplace",
        "--by",
        "region",
    ]
    assert main(["fit", table, *arguments, "--draws", "100", "--out", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {
        "fit.nc",
        "expected.nc",
        "excess.csv",
        "report.html",
    }
    expected = xr.load_dataset(tmp_path / "expected.nc")
    xr.testing.assert_equal(bm.load(tmp_path / "fit.nc").predict("2020-01:2021-07"), expected)
    written = pd.read_csv(tmp_path / "excess.csv")
    assert written["excess"].to_numpy() == pytest.approx(
        bm.excess(expected, "region", "year")["excess"].to_numpy()
    )
    assert f"'{FORMULA}" in set(written["region"])
    page, total = (
        (tmp_path / "report.html").read_text(encoding="utf-8"),
        f"{written['excess'].sum():,.0f} more",
    )
    assert total in page and total in " ".join(capsys.readouterr().out.split())
    assert "<script" not in page and "&lt;script&gt;" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--predict", "2030"], "cover 2015-01:2021-12"),
        (["--model", "defalt"], "Did you mean 'default'"),
        (["--set", "temperature.knot=warm"], "knot must be a number"),
        (["--by", "county"], "Unknown stratum"),
        (["--seed", "-1"], "`seed` must be"),
        (["--method", "mle"], "Maximum likelihood cannot fit"),
    ],
)
def test_mistakes_get_a_message_and_no_files(table, tmp_path, capsys, arguments, message):
    assert (
        main(
            [
                "fit",
                table,
                "--train",
                "2015:2019",
                "--predict",
                "2020",
                "--out",
                str(tmp_path),
                *arguments,
            ]
        )
        == 2
    )
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_backtest_and_sensitivity(table, tmp_path, capsys):
    shared = [table, "--workers", "1", "--quiet", "--out", str(tmp_path)]
    assert (
        main(
            [
                "backtest",
                *shared,
                "--model",
                "mean",
                "--train-years",
                "3",
                "--test-years",
                "2018:2019",
            ]
        )
        == 0
    )
    assert pd.read_csv(tmp_path / "forecasts.csv")["year"].tolist() == [2018, 2019, 2019]
    (tmp_path / "grid.toml").write_text(
        '[vary]\nmodel = ["negative-binomial", "mean"]\ntemperature.knot = [16, 18]'
    )
    grid = [
        "--grid",
        str(tmp_path / "grid.toml"),
        "--vary",
        "trend.prior=Normal(0, 1),Normal(0, 0.001)",
    ]
    assert main(["sensitivity", *shared, "--train", "2015:2019", "--predict", "2020", *grid]) == 0
    assert xr.load_dataset(tmp_path / "sensitivity.nc").sizes["specification"] == 5
    assert "5 specifications" in capsys.readouterr().out


def test_demo_sets_the_estimate_beside_the_truth(capsys):
    assert main(["demo", "--quiet"]) == 0
    output = capsys.readouterr().out
    assert "SIMULATED" in output and "Converged" in output
    assert re.search(rf"All regions.* {int(bm.simulate()['planted'].sum()):,}", output)


def test_demo_germany(capsys):
    assert main(["demo", "germany", "--quiet"]) == 0
    assert "2,009,259 deaths" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["negative-binomial", "linear-trend"])
def test_notebook_displays_escape_text(simulated, name):
    fit = bm.model(name, description=MARKUP, name=MARKUP).fit(simulated, "2015:2019", method="mle")
    for page in (fit._repr_html_(), fit.model._repr_html_()):
        assert "<table" in page and "&lt;script" in page and "<script" not in page
