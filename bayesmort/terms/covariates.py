"""Terms that read a variable of the panel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
import pandas as pd

from bayesmort.data import panel
from bayesmort.errors import ModelError
from bayesmort.terms.base import Term, Unsuitable
from bayesmort.terms.block import Block
from bayesmort.terms.frame import Frame

_MOST_MISSING = 0.1


@dataclass(frozen=True, repr=False)
class Measured(Term):
    """Base of the terms that read the panel's `variable`."""

    variable: str

    @property
    def seasonal(self) -> bool:
        """Whether the variable has typical values for the season."""
        return True

    def _stem(self) -> str:
        return "".join(letter if letter.isalnum() else "_" for letter in self.variable)

    def adapt(self, frame: Frame) -> Self:
        if self.variable == "deaths":
            raise ModelError("Deaths cannot be a covariate of themselves.")
        if self.variable not in frame.training.data_vars:
            raise Unsuitable(f"the data have no {self.variable}")
        values = panel.cells(frame.training, self.variable)[np.isfinite(frame.deaths)]
        missing = 1 - np.isfinite(values).mean()
        if missing == 1 or (self.optional and missing > _MOST_MISSING):
            raise Unsuitable(
                f"{self.variable} is missing in {missing:.0%} of the training cells",
                surprising=True,
            )
        if np.nanmin(values) == np.nanmax(values):
            raise Unsuitable(f"{self.variable} does not vary in the training range")
        return super().adapt(frame)

    def _centred(self, frame: Frame, past: np.ndarray, values: np.ndarray) -> np.ndarray:
        return frame.require(self.variable, values - np.nanmean(past[np.isfinite(frame.deaths)]))


@dataclass(frozen=True, repr=False)
class Covariate(Measured):
    """A linear effect of any variable, such as deprivation or influenza.

    Parameters
    ----------
    variable
        Its name in the panel.
    course
        How it moves. "seasonal" is replaced by its seasonal mean when typical covariates are
        asked for; "slow" is always as observed, with its last value carried forward; "fixed" is
        each stratum's training mean throughout, so only differences between strata count.
    per
        The change that its rate ratio refers to.
    """

    type: ClassVar[str] = "covariate"
    course: Literal["seasonal", "slow", "fixed"] = "seasonal"
    per: float = 1.0

    @property
    def seasonal(self) -> bool:
        return self.course == "seasonal"

    def adapt(self, frame: Frame) -> Self:
        adapted = super().adapt(frame)
        if self.course == "fixed" and np.ptp(np.nan_to_num(self._values(frame)[0])) == 0:
            raise Unsuitable(f"{self.variable} does not differ between strata")
        return adapted

    def _values(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        past = panel.cells(frame.training, self.variable)
        if self.course == "fixed":
            level = pd.DataFrame(past).mean().to_numpy()
            return np.tile(level, (len(past), 1)), np.tile(level, (len(frame.calendar), 1))
        values = panel.cells(frame.target, self.variable)
        if self.course == "slow":
            last = pd.DataFrame(past).ffill().to_numpy()[-1:]
            return past, pd.DataFrame(np.vstack([last, values])).ffill().to_numpy()[1:]
        return past, frame.seasonal_mean(past) if frame.typical else values

    def blocks(self, frame: Frame) -> list[Block]:
        values = self._centred(frame, *self._values(frame))
        per = (f"per {self.per:g}", self.per)
        if self.course == "fixed":
            return [self._block(frame, loading=values[0], per=per)]
        return [self._block(frame, covariate=values, per=per)]


@dataclass(frozen=True, repr=False)
class Temperature(Measured):
    """A linear spline: one slope for degrees below the `knot` (°C) and one for those above."""

    type: ClassVar[str] = "temperature"
    variable: str = "temperature"
    knot: float = 18.0

    def sides(self) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
        """The degrees of cold and of heat, as functions of temperature."""
        return {
            "cold": lambda degrees: np.maximum(self.knot - degrees, 0),
            "heat": lambda degrees: np.maximum(degrees - self.knot, 0),
        }

    def blocks(self, frame: Frame) -> list[Block]:
        blocks = []
        for side, degrees in self.sides().items():
            past = degrees(panel.cells(frame.training, self.variable))
            # A slope that training never saw would be drawn from its prior alone.
            if np.nanmax(past[np.isfinite(frame.deaths)]) == 0:
                continue
            # Typical weather has a typical amount of heat, not just a typical temperature.
            observed = degrees(panel.cells(frame.target, self.variable))
            values = frame.seasonal_mean(past) if frame.typical else observed
            per = f"per °C {'below' if side == 'cold' else 'above'} {self.knot:g} °C"
            covariate = self._centred(frame, past, values)
            blocks.append(
                self._block(frame, name=f"{self.name}_{side}", covariate=covariate, per=(per, 1.0))
            )
        return blocks
