"""PC-Axis and JSON-stat, which list the labels of each dimension and then all the values."""

import json
import math
import re
from typing import Any

import numpy as np

from bayesmort.errors import DataError
from bayesmort.reading.files.unpacking import check_cells
from bayesmort.reading.labels import dates, headers

_PX_START = re.compile(r"\s*(CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|DECIMALS|MATRIX) ?=[^\n]*;")
_PX_ENTRY = re.compile(r'\s*((?:[^="]|"[^"]*")+)=((?:[^;"]|"[^"]*")*);')


def cells(body: str, file: str) -> np.ndarray | None:
    """A title, a header and a row for each value; None if the text is in neither format."""
    is_json = body.lstrip().startswith("{") and '"dimension"' in body
    if not is_json and not _PX_START.match(body):
        return None
    try:
        return _json_stat(json.loads(body), file) if is_json else _pc_axis(body, file)
    except DataError:
        raise
    except (LookupError, ValueError, TypeError, AttributeError) as error:
        raise DataError(
            f"{file} is damaged or cut short ({error}). Get it again, or export the table as CSV."
        ) from None


def declared_encoding(content: bytes) -> str | None:
    """The code page that a PC-Axis file names, unless it has since been saved as UTF-8."""
    declared = re.search(rb'(?m)^CODEPAGE="([\w-]+)"', content[:1000])
    if not declared or "\ufffd" not in content.decode(errors="replace"):
        return None
    return declared[1].decode()


def _pc_axis(body: str, file: str) -> np.ndarray:
    head, data = re.split(r"(?<=;)\s*DATA ?=", body, maxsplit=1)
    entries = {
        key.strip(): re.findall(r'"([^"]*)"', re.sub(r'"\s*\n\s*"', "", value))
        for key, value in _PX_ENTRY.findall(head)
    }
    if any(key.startswith("KEYS") for key in entries):
        raise DataError(f"{file} is in PC-Axis's sparse form, with KEYS. Export it as CSV.")

    def names(language: str) -> list[str]:
        return entries.get(f"STUB{language}", []) + entries.get(f"HEADING{language}", [])

    # The file's own language, unless more of its headers are understood in English.
    language = max(("", "[en]"), key=lambda code: sum(bool(headers.role(n)) for n in names(code)))
    dims = {name: entries[f'VALUES{language}("{name}")'] for name in names(language)}
    title = [entries.get(key + language, [""])[0] for key in ("CONTENTS", "TITLE", "UNITS")]
    values = [_px_value(cell) for cell in re.findall(r'"[^"]*"|[^\s,;]+', data)]
    return _long(". ".join(title), dims, values, file)


def _px_value(cell: str) -> float | str:
    if cell.startswith('"'):
        return 0.0 if cell == '"-"' else cell.strip('"')  # a dash is nil, and dots are missing
    return float(cell)


def _json_stat(table: dict[str, Any], file: str) -> np.ndarray:
    if "dimension" not in table:  # version 1 wraps the table
        (table,) = table.values()
    about = table if "id" in table else table["dimension"]
    from_eurostat = table.get("source") == "ESTAT"
    dims = {}
    for key in about["id"]:
        dimension = table["dimension"][key]
        named = dimension["category"].get("label", {})
        index = dimension["category"].get("index") or list(named)
        codes = sorted(index, key=index.__getitem__) if isinstance(index, dict) else index
        name, labels = dimension.get("label", key), [named.get(code, code) for code in codes]
        if from_eurostat:  # as in its SDMX-CSV files
            name, labels = "TIME_PERIOD" if key == "time" else key, codes
        elif key in about.get("role", {}).get("time", ()) and not dates.parse(labels[0]):
            labels = codes
        dims[name] = labels
    values = table["value"]
    if isinstance(values, dict):
        check_cells(size := math.prod(map(len, dims.values())), file)
        values = [values.get(str(position)) for position in range(size)]
    return _long(table.get("label", ""), dims, values, file, "OBS_VALUE" if from_eurostat else "")


def _long(
    title: str, dims: dict[str, list[str]], values: list[Any], file: str, header: str = ""
) -> np.ndarray:
    shape = [len(labels) for labels in dims.values()]
    if math.prod(shape) != len(values):
        raise ValueError(f"it announces {math.prod(shape):,} values and holds {len(values):,}")
    check_cells(len(values) * (len(dims) + 1), file)
    grid = np.full((len(values) + 2, len(dims) + 1), "", dtype=object)
    grid[0, 0], grid[1], grid[2:, -1] = title, [*dims, header or "value"], values
    positions = np.unravel_index(np.arange(len(values)), shape)
    for column, labels in enumerate(dims.values()):
        grid[2:, column] = np.array(labels, dtype=object)[positions[column]]
    return grid
