"""The one form that every term takes, and that every inference method works from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bayesmort.terms.frame import Groups
from bayesmort.terms.priors import Hyperprior, LogitNormal, Normal, Positive

Sample = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False, kw_only=True)
class Block:
    """Coefficients x[group, k] with independent normal priors, and their effect on the log rate.

    The effect in period t and strata combination s is
    `covariate[t, s] * loading[s] * sum_k basis[t, k] * x[member[s], k]`.
    With `persistence` rho, the prior precision of column k is multiplied by
    `(1 + rho² - rho * spectrum[k]) / (1 - rho²)`.
    """

    name: str
    basis: np.ndarray
    groups: Groups
    prior: Normal
    columns: list[Any] = field(default_factory=list)
    loading: np.ndarray | None = None
    covariate: np.ndarray | None = None
    persistence: LogitNormal | None = None
    spectrum: np.ndarray | None = None
    # For the table of rate ratios: what one step of the predictor is, and its size.
    per: tuple[str, float] | None = ("", 1.0)
    # A random process, which rests on its prior and continues with fresh noise.
    latent: ClassVar[bool] = False

    @property
    def shape(self) -> tuple[int, int]:
        """Groups × columns."""
        return self.groups.size, self.basis.shape[1]

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The dimensions of the coefficients, with their labels."""
        columns = self.columns or (list(range(self.shape[1])) if self.shape[1] > 1 else [])
        return self.groups.coords | ({f"{self.name}_column": columns} if columns else {})

    @property
    def hyperpriors(self) -> dict[str, Hyperprior]:
        """The variance parameters that this block brings along."""
        found: dict[str, Hyperprior] = {}
        if isinstance(self.prior.sd, Positive):
            found[f"{self.name}_sd"] = self.prior.sd
        if self.persistence is not None:
            found[f"{self.name}_persistence"] = self.persistence
        return found

    def sd(self, hyper: Mapping[str, Any]) -> Any:
        """The prior sd of each column, for NumPy and PyTensor values alike."""
        sd = hyper[f"{self.name}_sd"] if self.prior.pooled else self.prior.sd
        if self.persistence is None:
            return sd
        rho = hyper[f"{self.name}_persistence"]
        return sd * ((1 - rho**2) / (1 + rho**2 - rho * self.spectrum)) ** 0.5

    def coefficients(self, sample: Sample) -> np.ndarray:
        """This block's draws, as draws × groups × columns."""
        return sample[self.name].reshape(-1, *self.shape)

    def path(self, sample: Sample, rng: np.random.Generator) -> np.ndarray:
        """The effect over time, as draws × groups × periods. Random processes override this."""
        return self.coefficients(sample) @ self.basis.T

    def spread(self, path: Any) -> Any:
        """From ... × groups × periods to ... × strata combinations × periods."""
        effect = path[..., self.groups.member, :]
        if self.loading is not None:
            effect = effect * self.loading[:, None]
        return effect if self.covariate is None else effect * self.covariate.T
