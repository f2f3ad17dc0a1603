"""Time whole processes side by side, cold and warm, and write docs/performance.md."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil

from benchmarks import pages
from benchmarks.cases import CASES

Runs = dict[tuple[str, str], dict[str, Any]]

# These compile nothing, or so little against their length that a second run would say the same.
_COLD_ONLY = ("default, plain PyMC", "weekly states", "40 districts", "400 districts", "brms")
_RATIOS = (
    (
        "`negative-binomial` against plain PyMC, ESS per second",
        "negative-binomial",
        "negative-binomial, plain PyMC",
        "rate",
        "≥ 50",
    ),
    ("`negative-binomial` against brms, ESS per second", "negative-binomial", "brms", "rate", ""),
    (
        "`default` against plain PyMC, ESS per second",
        "default",
        "default, plain PyMC",
        "rate",
        "≥ 10",
    ),
    (
        "`default` with PyMC terms against `default`, time",
        "default with PyMC terms",
        "default",
        "seconds",
        "≤ 10",
    ),
    ("NUTS against `laplace`, time", "default", "default, laplace", "seconds", "≥ 20"),
    (
        "NUTS against `laplace`, time of `fit` alone",
        "default",
        "default, laplace",
        "fit_seconds",
        "",
    ),
    ("400 against 40 districts, time", "400 districts", "40 districts", "seconds", "≤ 15"),
    ("400 against 40 districts, memory", "400 districts", "40 districts", "memory", "≤ 15"),
)


def _peak_memory(process: subprocess.Popen) -> int:
    peak = 0
    while process.poll() is None:
        with suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            family = [parent, *parent.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.1)
    return peak


def measure(command: list[str], caches: str) -> dict[str, Any]:
    """Wall time and the peak memory of a process with all its children."""
    environment = os.environ | {
        "NUMBA_CACHE_DIR": f"{caches}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={caches}/pytensor",
    }
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, env=environment)
        # Memory is watched on the side, so that its polling does not round the time up.
        with ThreadPoolExecutor(1) as watcher:
            peak = watcher.submit(_peak_memory, process)
            process.wait()
            seconds = time.perf_counter() - started
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        found = json.loads(output.read().splitlines()[-1])
    return (
        found
        | {"seconds": seconds, "memory": peak.result() / 1e9}
        | ({"rate": found["ess"] / seconds} if "ess" in found else {})
    )


def tables(runs: Runs) -> dict[str, str]:
    """The ratios and the runs behind them."""

    def ratio(top: str, bottom: str, state: str, key: str) -> str:
        if (top, state) not in runs or (bottom, state) not in runs:
            return ""
        value = runs[top, state][key] / runs[bottom, state][key]
        return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"

    ratios: list[dict[str, object]] = [
        {
            "Ratio": name,
            "Cold": ratio(top, bottom, "cold", key),
            "Warm": ratio(top, bottom, "warm", key),
            "Target": target,
        }
        for name, top, bottom, key, target in _RATIOS
        if ratio(top, bottom, "cold", key)
    ]
    columns = {
        "seconds": ("Seconds", ",.1f"),
        "memory": ("Peak GB", ".2f"),
        "ess": ("Least bulk ESS", ",.0f"),
        "rate": ("ESS per second", ",.2f"),
        "rhat": ("R-hat", ".3f"),
        "divergences": ("Divergences", "d"),
    }
    rows: list[dict[str, object]] = [
        {"Job": name, "Caches": state}
        | {
            title: format(run[key], form) if key in run else ""
            for key, (title, form) in columns.items()
        }
        for (name, state), run in runs.items()
    ]
    cpu = Path("/proc/cpuinfo")
    processor = (
        cpu.read_text().split("model name")[1].split("\n")[0].strip("\t: ")
        if cpu.exists() and "model name" in cpu.read_text()
        else platform.machine()
    )
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("pymc", "nutpie", "numba", "numpy")
    )
    machine = (
        f"{os.cpu_count()} cores ({processor}), "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, Python "
        f"{platform.python_version()}, {versions}, "
        f"{'with' if find_spec('dask') else 'without'} Dask."
    )
    return {
        "machine": machine,
        "ratios": pages.markdown(ratios) if ratios else "",
        "runs": pages.markdown(rows),
    }


if __name__ == "__main__":
    parser = pages.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, help="run these jobs, and only print")
    parser.add_argument(
        "--brms",
        nargs="?",
        const=1000,
        type=int,
        metavar="DRAWS",
        help="add brms, which needs R and about 20 minutes",
    )
    arguments = parser.parse_args()
    commands = {
        name: [sys.executable, "-m", "benchmarks.cases", name, str(arguments.data)]
        for name in arguments.only or CASES
    }
    if arguments.brms:
        commands["brms"] = [
            "Rscript",
            str(Path(__file__).with_name("brms.R")),
            str(arguments.data / pages.MAIN_PANEL),
            str(arguments.brms),
        ]
    runs: Runs = {}
    for name, command in commands.items():
        with tempfile.TemporaryDirectory() as caches:
            for state in ("cold",) if name in _COLD_ONLY else ("cold", "warm"):
                runs[name, state] = measure(command, caches)
                print(name, state, runs[name, state], file=sys.stderr, flush=True)
    print("\n\n".join(tables(runs).values()))
    if not arguments.only:
        pages.fill("performance.md", tables(runs))
