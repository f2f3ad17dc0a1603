"""Effects that change gradually with age, so that the cut of the age bands matters little."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.data import ages
from bayesmort.errors import ModelError
from bayesmort.terms.base import Term
from bayesmort.terms.block import Block
from bayesmort.terms.frame import Frame, Groups

PROFILE_STEP = 10


@dataclass(frozen=True, kw_only=True, repr=False)
class ByAge(Term):
    """Base of the terms whose effect may be shaped over age.

    Parameters
    ----------
    smooth
        With "age" in `by`: the difference in years at which the effects of two ages have a prior
        correlation of about one half. With 0, the age bands are independent.
    age_profile
        Multiplies the effect at the ages 0, 10, 20 and so on; it is interpolated between them.
    """

    smooth: float = 0.0
    age_profile: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.smooth < 0 or (self.smooth and self.normal.mean):
            raise ModelError(
                f"Term {self.name}: smooth needs to be positive, and a prior mean of 0."
            )

    def _groups(self, frame: Frame, kept: float = 1.0) -> Groups:
        """The groups, with as many components over age as hold the share `kept` of the variance."""
        if not self.smooth or "age" not in self.by:
            return frame.groups(self.by)
        others = tuple(dim for dim in self.by if dim != "age")
        mixing = _components(ages.middles(frame.labels("age")), self.smooth, kept)
        components = {f"{self.name}_component": list(range(mixing.shape[1]))}
        plain = frame.groups((*others, "age"))
        return Groups(plain.member, frame.groups(others).coords | components, mixing, plain.coords)

    def _loading(self, frame: Frame) -> np.ndarray | None:
        if not self.age_profile or "age" not in frame.strata:
            return None
        knots = PROFILE_STEP * np.arange(len(self.age_profile))
        by_age = np.interp(ages.middles(frame.labels("age")), knots, self.age_profile)
        return by_age[frame.codes("age")]

    def _block(self, frame: Frame, **parts: Any) -> Block:
        shaped = {"groups": self._groups(frame), "loading": self._loading(frame)}
        return super()._block(frame, **(shaped | parts))


def _components(middles: np.ndarray, length: float, kept: float) -> np.ndarray:
    """A root of the Matérn 3/2 correlation of the bands, by falling variance."""
    # Mortality changes fastest in the first years of life, so those are stretched.
    place = middles - 40 * np.exp(-middles / 2)
    gap = np.sqrt(3) * np.abs(place[:, None] - place) / length
    variances, modes = np.linalg.eigh((1 + gap) * np.exp(-gap))
    variances, modes = variances[::-1].clip(0), modes[:, ::-1]
    count = np.searchsorted(variances.cumsum() / variances.sum(), kept) + 1
    # Stored coefficients must mean the same with any LAPACK.
    signs = np.sign(np.sqrt(np.arange(1, len(place) + 1)) @ modes**3)
    return (modes * signs * np.sqrt(variances))[:, :count]
