"""What the commands that write a page have in common."""

import argparse
from pathlib import Path

import pandas as pd

from bayesmort.core.atomic import atomic

DOCS = Path(__file__).parents[1] / "docs"
MAIN_PANEL = "tidy/germany_states_monthly.csv"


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
