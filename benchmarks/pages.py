"""What the commands that write a page have in common."""

import argparse
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from bayesmort.core.atomic import atomic
from bayesmort.errors import DataWarning, ModelWarning

DOCS = Path(__file__).parents[1] / "docs"
MAIN_PANEL = "tidy/germany_states_monthly.csv"
WEEKLY = "eurostat/estat_demo_r_mwk_ts_2025.tsv"


def parser(description: str | None) -> argparse.ArgumentParser:
    """A parser that takes the folder of official data."""
    found = argparse.ArgumentParser(description=description)
    found.add_argument(
        "data", type=Path, help="the folder of official data; see docs/development.md"
    )
    return found


def markdown(rows: list[dict[str, object]]) -> str:
    """A table of text."""
    lines = [
        list(rows[0]),
        ["---"] * len(rows[0]),
        *(["" if pd.isna(v) else str(v) for v in row.values()] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def fill(page: str, sections: dict[str, str]) -> None:
    """Replace what stands between a page's `<!-- name -->` and `<!-- end -->` marks."""
    path = DOCS / page
    text = path.read_text(encoding="utf-8")
    for name, content in sections.items():
        before, mark, rest = text.partition(f"<!-- {name} -->")
        if not mark:
            raise LookupError(f"{path} has no mark for {name}")
        text = f"{before}{mark}\n\n{content}\n\n{rest[rest.index('<!-- end -->') :]}"
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8")


def run(description: str | None, page: str, sections: Sequence[Callable[[Path], str]]) -> None:
    """A command that fills each mark of a page from the function of its name."""
    named = {section.__name__: section for section in sections}
    command = parser(description)
    command.add_argument("--only", nargs="+", choices=named, default=list(named))
    arguments = command.parse_args()
    for kind in (DataWarning, ModelWarning):
        warnings.simplefilter("ignore", kind)
    for name in arguments.only:
        began = time.perf_counter()
        content = named[name](arguments.data)
        print(f"{name} ({time.perf_counter() - began:.0f} s)\n{content}\n", flush=True)
        fill(page, {name: content})
