"""Lining up the strata of two sources without dropping any."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from bayesmort.data import ages
from bayesmort.errors import DataError, listed


def check_same_labels(dim: str, sources: Mapping[str, Iterable[object]]) -> None:
    """Refuse two named sources whose labels differ, and name those labels."""
    labels = {name: {str(label) for label in given} for name, given in sources.items()}
    common = set.intersection(*labels.values())
    alone = [
        f"only in {name}: {listed(sorted(own - common))}"
        for name, own in labels.items()
        if own - common
    ]
    if alone:
        raise DataError(
            f"The labels of {dim} do not match ({'; '.join(alone)}). "
            "Rename them, or leave them out."
        )


def common_bands(first: Iterable[object], second: Iterable[object]) -> list[str]:
    """The finest age bands that both sets can be summed into, over the ages of the first."""
    own, other = (np.unique(ages.edges(labels)) for labels in (first, second))
    if not np.isin(own[[0, -1]], other).all():
        raise DataError(
            f"The ages {ages.label(int(own[0]), own[-1])} do not begin and end at limits of the "
            f"bands {listed(second, 25)}. Select ages that do, or supply other bands."
        )
    return ages.common(first, second)


def sum_ages(values: xr.DataArray, bands: Sequence[str], *, skipna: bool = False) -> xr.DataArray:
    """Sum into coarser age bands. One is missing if any part is; with `skipna`, if all are."""
    inside = ages.membership(list(values["age"].values), bands).astype(bool)
    parts = [
        values.isel(age=members).sum("age", skipna=skipna, min_count=1) for members in inside.T
    ]
    return xr.concat(parts, "age").assign_coords(age=list(bands)).transpose(*values.dims)
