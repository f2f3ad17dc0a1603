"""Real processes, ended by Ctrl-C or killed."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
# Generous: these only tell a run that ends from one that hangs.
PATIENCE = 120


@pytest.fixture
def start(simulated, tmp_path):
    simulated.to_netcdf(tmp_path / "deaths.nc", engine="h5netcdf")
    started = []

    def run(command, *arguments):
        line = [
            sys.executable,
            "-m",
            "bayesmort",
            command,
            "deaths.nc",
            "--predict",
            "2020",
            "--out",
            "out",
            "--quiet",
        ]
        started.append(
            psutil.Popen(
                [*line, *arguments],
                cwd=tmp_path,
                text=True,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
            )
        )
        return started[-1]

    yield run
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("how", ["interrupt", "kill"])
def test_a_stopped_grid_leaves_no_worker_and_resumes(start, tmp_path, how):
    grid = [
        "--train",
        "2015:2019",
        "--vary",
        "temperature.knot=8,9,10,11,12,13,14,15,16,17",
        "--workers",
        "2",
    ]
    process = start("sensitivity", *grid)
    wait_for(lambda: list(tmp_path.glob("out/store/*.nc")))
    workers = process.children(recursive=True)
    if how == "kill":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=PATIENCE)[1]
    assert len(workers) >= 2
    wait_for(lambda: not any(map(alive, workers)))
    if how == "interrupt":
        assert (process.returncode, errors) == (130, "interrupted\n")
        assert not list(tmp_path.rglob("*.part"))
    done = len(list(tmp_path.glob("out/store/*.nc")))
    assert 0 < done < 10
    assert (
        f"{done} of them from the store"
        in start("sensitivity", *grid).communicate(timeout=PATIENCE)[0]
    )
    assert (xr.load_dataset(tmp_path / "out" / "sensitivity.nc")["status"] == "ok").all()


@pytest.mark.skipif(sys.platform != "linux", reason="finds the sampler by its threads' names")
def test_ctrl_c_during_sampling_leaves_no_half_trace(start, tmp_path):
    process = start("fit", "--train", "2015:2019", "--draws", "200000")
    names = Path(f"/proc/{process.pid}/task")
    wait_for(lambda: any("nutpie" in name.read_text() for name in names.glob("*/comm")))
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, errors) == (130, "interrupted\n")
    assert not list((tmp_path / "out").iterdir())
