"""Age bands in the panel's own spelling: "0", "1-4", "85+". Both ends are included."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from bayesmort.errors import DataError

_LABEL = re.compile(r"(\d+)(?:-(\d+)|(\+))?")


def bounds(label: object) -> tuple[int, float]:
    """A band's first age and the first age beyond it, which is infinite for an open band."""
    match = _LABEL.fullmatch(str(label))
    if match is None:
        raise DataError(f"Cannot read the age band {label!r}. Write it like 0, 65-74 or 85+.")
    return int(match[1]), math.inf if match[3] else int(match[2] or match[1]) + 1


def label(lower: int, upper: float) -> str:
    """The name of the band from `lower` up to, but not including, `upper`."""
    if math.isinf(upper):
        return f"{lower}+"
    return str(lower) if upper == lower + 1 else f"{lower}-{int(upper) - 1}"


def edges(labels: Iterable[object]) -> tuple[np.ndarray, np.ndarray]:
    """`bounds` of many bands, as two arrays."""
    lower, upper = zip(*map(bounds, labels), strict=True)
    return np.array(lower, dtype=float), np.array(upper, dtype=float)


def middles(labels: Iterable[object]) -> np.ndarray:
    """A typical age at death in each band: deaths gather toward the top of a wide one."""
    lower, upper = edges(labels)
    top = np.where(np.isinf(upper), np.maximum(lower + 10, 95), upper)
    return np.maximum((lower + top) / 2, top - 10)


def common(*sets: Iterable[object]) -> list[str]:
    """The bands between the limits that all sets of bands share."""
    limits = set.intersection(*(set(np.concatenate(edges(labels))) for labels in sets))
    return [label(int(lower), upper) for lower, upper in pairwise(sorted(limits))]


def membership(fine: Sequence[object], coarse: Sequence[object]) -> np.ndarray:
    """A 0/1 matrix (fine × coarse) that sums fine bands into coarse ones."""
    (lower, upper), (start, stop) = edges(fine), edges(coarse)
    inside = (lower[:, None] >= start) & (upper[:, None] <= stop)
    straddles = (lower[:, None] < stop) & (upper[:, None] > start) & ~inside
    if straddles.any():
        row, column = np.argwhere(straddles)[0]
        raise DataError(
            f"The age band {fine[row]} reaches across a limit of the band {coarse[column]}. "
            "Choose bands whose limits are limits of the finer bands."
        )
    covered = np.where(inside, (np.minimum(upper, 200) - lower)[:, None], 0).sum(axis=0)
    short = covered < np.minimum(stop, 200) - start
    if short.any():
        raise DataError(
            f"The ages {fine[0]} to {fine[-1]} do not fill the band {coarse[int(short.argmax())]}. "
            "Supply every age in it."
        )
    return inside.astype(float)
