"""The base of models whose estimate is computed directly."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesmort.baselines.base import METHODS, Model
from bayesmort.terms.frame import Frame


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Classical(Model):
    """A model with one way to its estimate. It takes any `method`, so one call can serve all."""

    methods: ClassVar[Mapping[str, str]] = dict.fromkeys(METHODS, "classical")


def by_stratum(frame: Frame, **values: np.ndarray) -> xr.Dataset:
    """Label arrays that have one value for each strata combination."""
    sizes = [frame.training.sizes[dim] for dim in frame.strata]
    return xr.Dataset(
        {name: (frame.strata, array.reshape(sizes)) for name, array in values.items()},
        {dim: frame.labels(dim) for dim in frame.strata},
    )
