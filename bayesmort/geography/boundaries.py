"""Outlines of areas from GeoJSON, and which region of the data each one is."""

import json
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesmort.errors import DataError, listed
from bayesmort.reading.files.unpacking import unpacked
from bayesmort.reading.labels import regions
from bayesmort.reading.labels.words import plain

_CONVERT = "Convert it to GeoJSON, or pass what `geopandas.read_file` returns."


@dataclass(frozen=True, eq=False)
class Boundaries:
    """For each area its `names`, one for each property, and its `rings` of x and y.

    Outer rings run anticlockwise, and holes clockwise.
    """

    names: list[tuple[str, ...]]
    rings: list[list[np.ndarray]]


def read_boundaries(source: Any) -> Boundaries:
    """Read a GeoJSON file, its content as a dict, or an object with `__geo_interface__`."""
    if isinstance(source, Boundaries):
        return source
    what, content = "The boundaries", getattr(source, "__geo_interface__", source)
    if isinstance(source, str | os.PathLike):
        what, raw = Path(source).name, unpacked(Path(source).expanduser())
        try:
            content = json.loads(raw)
        except UnicodeDecodeError:
            content = _json(raw.decode("cp1252", "replace"))
        except ValueError:
            content = None
    features = content.get("features") if isinstance(content, Mapping) else None
    if not isinstance(features, list) or not all(isinstance(f, Mapping) for f in features):
        raise DataError(f"{what}: this is not a whole GeoJSON FeatureCollection. {_CONVERT}")
    properties = [{"": each.get("id"), **(each.get("properties") or {})} for each in features]
    keys = list(dict.fromkeys(key for each in properties for key in each))
    areas: dict[tuple[str, ...], list[np.ndarray]] = defaultdict(list)
    for number, (feature, given) in enumerate(zip(features, properties, strict=True), 1):
        try:
            # An area that comes in several features has the same properties in each.
            areas[tuple(_text(given.get(key)) for key in keys)] += _rings(feature.get("geometry"))
        except (ValueError, TypeError, KeyError, IndexError, AttributeError):
            raise DataError(f"{what}: feature {number} has damaged coordinates.") from None
    areas = {names: rings for names, rings in areas.items() if rings}
    if not areas:
        raise DataError(f"{what}: there are no polygons. Supply the outlines of the regions.")
    return Boundaries(list(areas), list(areas.values()))


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return None


def _text(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return (
        str(int(value) if whole else value).strip() if isinstance(value, str | int | float) else ""
    )


def _rings(geometry: Any) -> list[np.ndarray]:
    kind = geometry["type"] if geometry else None
    if kind == "GeometryCollection":
        return [ring for part in geometry["geometries"] for ring in _rings(part)]
    if kind not in ("Polygon", "MultiPolygon"):
        return []
    found = []
    for polygon in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
        for number, points in enumerate(polygon):
            ring = np.array(points, dtype=float)[:, :2]
            if not np.isfinite(ring).all():
                raise ValueError
            ring = ring if (ring[0] == ring[-1]).all() else np.vstack([ring, ring[0]])
            x, y = (ring - ring[0]).T
            anticlockwise = x[:-1] @ y[1:] > x[1:] @ y[:-1]
            found.append(ring if anticlockwise == (number == 0) else ring[::-1])
    return found


def locate(labels: Sequence[str], names: Sequence[Sequence[str]]) -> np.ndarray:
    """The position among the areas of each region, or -1 if none or several have its name."""
    labels = [str(label) for label in labels]
    columns = [_matches(labels, column) for column in zip(*names, strict=True)]
    best, *others = (found for _, found in sorted(columns, key=lambda each: -each[0]))
    # Another property may know the rest, but any number can equal a code by chance.
    wordy = np.array([not label.isdecimal() for label in labels])
    for other in others:
        best = np.where((best < 0) & wordy & ~np.isin(other, best), other, best)
    best[np.bincount(best + 1)[best + 1] > 1] = -1
    if (best < 0).all():
        raise DataError(
            f"None of the regions ({listed(labels, 3)}) is among the areas, whose first is called "
            f"{listed(filter(None, names[0]), 5) or 'nothing'}. Use their codes or names."
        )
    return best


def _matches(labels: list[str], column: Sequence[str]) -> tuple[float, np.ndarray]:
    """How well one property names the regions, and the area that it finds for each."""
    likenesses: list[Callable[[str], str | None]] = [
        str,
        lambda text: text.lstrip("0") if text.isdecimal() else plain(text),
        regions.country,
        lambda text: None if text.isdecimal() else regions.german_state(text),
    ]
    found, settled, score = np.full(len(labels), -1), np.zeros(len(labels), bool), 0.0
    for rank, likeness in enumerate(likenesses):
        places = defaultdict(list)
        for position, name in enumerate(column):
            places[likeness(name)].append(position)
        for row in np.flatnonzero(~settled):
            if (key := likeness(labels[row])) and key in places:
                settled[row] = True
                if len(places[key]) == 1:
                    found[row], score = places[key][0], score + 1 - rank / 100
    return score, found
