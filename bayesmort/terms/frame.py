"""What a term may look at: the training data, and the periods it is asked about."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmort.data import panel
from bayesmort.data.periods import Calendar
from bayesmort.errors import DataError


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of the strata combinations: each one's group, and the groups' coordinates.

    With `mixing` (labels × components), the last of the coordinates runs over components, and the
    value of a label is their weighted sum. That makes neighbouring ages or regions alike.
    """

    member: np.ndarray
    coords: dict[str, list[Any]]
    mixing: np.ndarray | None = None
    # The coordinates of the mixed groups.
    labels: dict[str, list[Any]] | None = None

    @property
    def size(self) -> int:
        """The number of groups of coefficients."""
        return int(np.prod([len(labels) for labels in self.coords.values()]))

    @property
    def count(self) -> int:
        """The number of groups that `member` refers to."""
        return (
            self.size if self.mixing is None else self.size * len(self.mixing) // len(self.mixing.T)
        )

    def mixed(self, values: Any) -> Any:
        """From ... × `size` × columns to ... × `count` × columns, in NumPy or PyTensor."""
        return values if self.mixing is None else _times(self.mixing, values)

    def unmixed(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `mixed`."""
        return values if self.mixing is None else _times(self.mixing.T, values)

    def mixing_matrix(self) -> sparse.sparray:
        """`mixed` as a matrix."""
        mixing = np.ones((1, 1)) if self.mixing is None else self.mixing
        return sparse.kron(sparse.eye_array(self.size // mixing.shape[1]), mixing, format="csr")


def _times(matrix: np.ndarray, values: Any) -> Any:
    *front, _, columns = tuple(values.shape)
    return (matrix @ values.reshape((-1, matrix.shape[1], columns))).reshape((*front, -1, columns))


@dataclass(frozen=True, eq=False)
class Frame:
    """Training data and target periods. Deaths are read from the training data alone."""

    training: xr.Dataset
    target: xr.Dataset
    typical: bool = False
    # The whole panel's, so that counts on a year's first day do not depend on the target's ends.
    population: xr.DataArray | None = None

    @cached_property
    def past(self) -> Calendar:
        """The training periods."""
        return Calendar.of(self.training)

    @cached_property
    def calendar(self) -> Calendar:
        """The target periods."""
        return Calendar.of(self.target)

    @cached_property
    def strata(self) -> list[str]:
        """The dimensions besides time."""
        return panel.strata(self.training)

    @cached_property
    def deaths(self) -> np.ndarray:
        """Training deaths by period and strata combination."""
        return panel.cells(self.training, "deaths")

    @property
    def width(self) -> int:
        """The number of strata combinations."""
        return self.deaths.shape[1]

    @cached_property
    def area(self) -> str | None:
        """The stratum that plays the part of regions: `region`, or the largest other one."""
        others = [dim for dim in self.strata if dim not in ("age", "sex")]
        others = [dim for dim in others if self.training.sizes[dim] > 1]
        if "region" in others:
            return "region"
        return max(others, key=self.training.sizes.__getitem__, default=None)

    @cached_property
    def area_adder(self) -> np.ndarray:
        """The matrix that sums strata combinations into areas, or into one if there are none."""
        areas = self.groups((self.area,) if self.area else ())
        return np.eye(areas.size)[areas.member]

    def codes(self, dim: str) -> np.ndarray:
        """The position along `dim` of each strata combination."""
        sizes = [self.training.sizes[name] for name in self.strata]
        return np.indices(sizes)[self.strata.index(dim)].ravel()

    def labels(self, dim: str) -> list[Any]:
        """The labels along a stratum."""
        return list(self.training[dim].values)

    def stratum(self, cell: int) -> dict[str, str]:
        """The labels of one strata combination."""
        return {dim: str(self.labels(dim)[self.codes(dim)[cell]]) for dim in self.strata}

    def groups(self, by: tuple[str, ...]) -> Groups:
        """Group the strata combinations by some of the strata."""
        member = np.zeros(self.width, dtype=int)
        for dim in by:
            member = member * self.training.sizes[dim] + self.codes(dim)
        return Groups(member, {dim: self.labels(dim) for dim in by})

    def seasonal_mean(self, past_values: np.ndarray) -> np.ndarray:
        """Training means for each target period's place in the year (±7 days in daily data)."""
        distance = np.abs(self.calendar.positions[:, None] - self.past.positions)
        near = np.minimum(distance, 365 - distance) <= (7 if self.past.frequency == "day" else 0)
        known = np.isfinite(past_values)
        with np.errstate(invalid="ignore"):
            return (near @ np.where(known, past_values, 0.0)) / (near @ (known * 1.0))

    def require(self, name: str, values: np.ndarray) -> np.ndarray:
        """Refuse target cells that have deaths to compare with but lack a covariate."""
        lacking = ~np.isfinite(values) & np.isfinite(panel.cells(self.target, "deaths"))
        if lacking.any():
            deaths = self.target["deaths"]
            place = panel.first_place(self.target, deaths.copy(data=lacking.reshape(deaths.shape)))
            remedy = "" if self.typical else ', predict with covariates="typical"'
            raise DataError(
                f"{name} is missing at {place}. Fill it in{remedy} or end the range earlier."
            )
        return np.nan_to_num(values)
