import subprocess
import sys

import pytest
from reading_helpers import labels, write

import bayesmort as bm
from bayesmort.cli import main

TABLE = """Woche;Land;Geschlecht;Verst.
    2020-W01;AT;w;1.000 / 2020-W01;AT;m;1.100 / 2020-W01;AT;T;2.100
    2020-W03;AT;w;900 / 2020-W03;AT;m;950 / 2020-W03;AT;T;1.850 / 2020-W03;PT;w;5"""


def test_check_prints_what_was_understood_and_found(tmp_path, capsys):
    options = ["--country", "Austria", "--column", "Verst.=deaths", "--decimal", ","]
    assert (
        main(["check", str(write(tmp_path, TABLE)), *options, "--save", str(tmp_path / "p.nc")])
        == 0
    )
    printed = capsys.readouterr()
    for line in (
        "3 × week, from Monday: 2020-W01:2020-W03",
        "2: female, male",
        "3,950 in 4 cells; 2 missing",
        "note:    The total over sex is left out",
        "warning: 1 of 3 weeks have no counts: 2020-W02",
    ):
        assert line in printed.out
    assert not printed.err
    assert labels(bm.read(tmp_path / "p.nc", select={"time": "2020-W01"}), "region") == ["AT"]


def test_an_error_is_one_line_that_names_the_option(tmp_path, capsys):
    assert main(["check", str(write(tmp_path, TABLE)), "--column", "Verst.=deaths"]) == 2
    error = capsys.readouterr().err
    assert error.count("\n") == 1 and "row 2" in error and "--decimal" in error


def test_population_and_covariates(tmp_path, capsys):
    deaths = write(tmp_path, "year,age,deaths / 2020,0-64,5 / 2020,65-84,6 / 2020,85+,7")
    people = write(tmp_path, "year,0-64,65-84,85+ / 2020,700,200,100", "people.csv")
    warmth = write(tmp_path, "year,temperature / 2020,9.5", "warmth.csv")
    files = [str(deaths), "--population", str(people), "--covariates", str(warmth)]
    assert main(["check", *files, "--select", "age=65-84,85+"]) == 0
    printed = capsys.readouterr().out
    assert "300 to 300 in all" in printed and "9.5 to 9.5, by time" in printed


def test_a_malformed_selection(capsys):
    with pytest.raises(SystemExit):
        main(["check", "deaths.csv", "--select", "sex"])
    assert "NAME=VALUE" in capsys.readouterr().err


def test_help_needs_no_scientific_library():
    code = (
        "import sys, bayesmort.cli as cli; cli.parser().format_help();"
        "print({'pandas', 'xarray', 'pymc', 'requests'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
