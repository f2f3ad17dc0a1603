import signal
import sys
import time

import pytest
import xarray as xr

import bayesmort as bm
from bayesmort import cli
from bayesmort.cli import demo
from bayesmort.core.atomic import atomic


class InterruptedAsItIsFreed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


class Faulty:
    def __del__(self):
        raise ValueError


@pytest.fixture
def printed(monkeypatch):
    """The kinds of exception that Python would print as ignored."""
    kinds = []
    monkeypatch.setattr(sys, "unraisablehook", lambda lost: kinds.append(lost.exc_type))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield kinds
    signal.signal(signal.SIGINT, usual)


def test_ctrl_c_in_a_finaliser_stops_the_writing_and_other_faults_still_show(tmp_path, printed):
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "file") as draft:
        draft.write_text("half")
        InterruptedAsItIsFreed()
        Faulty()
    assert printed == [ValueError]
    assert not list(tmp_path.iterdir())


def test_ctrl_c_in_a_finaliser_stops_a_command(monkeypatch, capsys, printed):
    def work(_):
        InterruptedAsItIsFreed()
        for _ in range(3000):
            time.sleep(0.01)

    monkeypatch.setattr(demo, "run", work)
    assert cli.main(["demo", "germany"]) == 130
    assert (capsys.readouterr().err, printed) == ("interrupted\n", [])


def test_ctrl_c_waits_until_a_finished_fit_is_stored(simulated, tmp_path, monkeypatch, printed):
    write = xr.Dataset.to_netcdf

    def interrupted(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        write(*arguments, **options)

    monkeypatch.setattr(xr.Dataset, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bm.backtest("mean", simulated, 3, "2018:2019", workers=1, store=tmp_path, progress=False)
    (stored,) = tmp_path.iterdir()
    assert xr.load_dataset(stored).data_vars
