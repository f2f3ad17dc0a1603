"""A title, some lines and a table, for the terminal and for Jupyter."""

from collections.abc import Sequence
from html import escape

import pandas as pd

# Shown for a choice that a model does not have.
NOT_APPLICABLE = "–"


def as_text(title: str, lines: Sequence[str], table: pd.DataFrame | None = None) -> str:
    """Plain text, with a table of words aligned left."""
    parts = [title, *filter(None, lines)]
    if table is not None and len(table):
        rows = [list(map(str, table.columns)), *readable(table).to_numpy().tolist()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        pads = [
            str.rjust if pd.api.types.is_numeric_dtype(kind) else str.ljust for kind in table.dtypes
        ]
        for row in rows:
            cells = (pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True))
            parts.append(("  " + "  ".join(cells)).rstrip())
    return "\n".join(parts)


def as_html(title: str, lines: Sequence[str], table: pd.DataFrame | None = None) -> str:
    """HTML in which all text stays text."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    parts += [f"<div>{escape(line)}</div>" for line in lines if line]
    if table is not None and len(table):
        parts.append(readable(table).to_html(index=False, border=0))
    return f"<div>{''.join(parts)}</div>"


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """All cells as text, with as many decimals as each column's size calls for."""

    def text(column: pd.Series) -> pd.Series:
        if not pd.api.types.is_float_dtype(column):
            return column.map(str)
        size = column.abs().max()
        digits = (
            0
            if size >= 200 or not (column % 1).any()
            else 1
            if size >= 20
            else 2
            if size >= 2
            else 3
        )
        return column.map(lambda value: "" if pd.isna(value) else f"{value:z,.{digits}f}")

    return pd.DataFrame({name: text(column) for name, column in table.items()})
