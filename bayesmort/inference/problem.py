"""A regression laid out for computation: all coefficients in one vector, with their priors."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.special import expit

from bayesmort.inference import likelihood
from bayesmort.terms.block import Block
from bayesmort.terms.priors import Hyperprior, Positive

DISPERSION = "dispersion"


class Problem:
    """Counts, offset and blocks of one regression. Cell arrays are strata × periods.

    Coefficients that belong to one area come first in the vector, area by area, and the common
    ones last. They are stored as departures from their prior means. `theta` holds the variance
    parameters on their unbounded scales.
    """

    def __init__(
        self,
        deaths: np.ndarray,
        offset: np.ndarray,
        blocks: list[Block],
        dispersion: Positive | None,
        area: str | None,
    ) -> None:
        self.counted = np.ascontiguousarray((np.isfinite(deaths) & np.isfinite(offset)).T)
        self.deaths = np.ascontiguousarray(np.where(self.counted, deaths.T, 0.0))
        self.plain_offset = np.ascontiguousarray(np.where(self.counted, offset.T, 0.0))
        self.blocks = blocks
        self.hyperpriors: dict[str, Hyperprior] = {}
        for block in blocks:
            self.hyperpriors |= block.hyperpriors
        if dispersion is not None:
            self.hyperpriors[DISPERSION] = dispersion
        self.overdispersed = dispersion is not None
        self.shapes = np.array([prior.shape for prior in self.hyperpriors.values()]).reshape(-1, 5)
        self._lay_out(area)
        self._spell_out_priors()
        self.offset = self.plain_offset + self.effect(self.prior_mean)

    def _lay_out(self, area: str | None) -> None:
        # Factorising integrates out early coefficients first, so those whose priors are
        # estimated come late: their spread then allows for all the others.
        ordered = sorted(self.blocks, key=lambda block: bool(block.hyperpriors))
        local = [block for block in ordered if area in block.groups.coords]
        self.areas = len(local[0].groups.coords[str(area)]) if local else 0
        self.per_area = sum(int(np.prod(block.shape)) // self.areas for block in local)
        self.index: dict[str, np.ndarray] = {}
        used = 0
        for block in local:
            sizes = [len(labels) for labels in block.groups.coords.values()] + [block.shape[1]]
            axis = list(block.groups.coords).index(str(area))
            width = int(np.prod(block.shape)) // self.areas
            places = used + np.arange(width) + self.per_area * np.arange(self.areas)[:, None]
            places = places.reshape(self.areas, *sizes[:axis], *sizes[axis + 1 :])
            self.index[block.name] = np.moveaxis(places, 0, axis).reshape(block.shape)
            used += width
        self.size = self.local_size = self.areas * self.per_area
        for block in ordered:
            if block not in local:
                count = int(np.prod(block.shape))
                self.index[block.name] = self.size + np.arange(count).reshape(block.shape)
                self.size += count

    def _spell_out_priors(self) -> None:
        names = list(self.hyperpriors)
        self.prior_mean, self.spectrum = np.zeros(self.size), np.zeros(self.size)
        self.fixed_precision = np.ones(self.size)
        # Positions in theta; one past its end stands for "none".
        self.sd_of, self.persistence_of = np.full((2, self.size), len(names))
        for block in self.blocks:
            index = self.index[block.name]
            self.prior_mean[index] = block.prior.mean
            if isinstance(block.prior.sd, Positive):
                self.sd_of[index] = names.index(f"{block.name}_sd")
            else:
                self.fixed_precision[index] = block.prior.sd**-2
            if block.persistence is not None:
                self.persistence_of[index] = names.index(f"{block.name}_persistence")
                self.spectrum[index] = block.spectrum

    def precision(self, theta: np.ndarray) -> np.ndarray:
        """Each coefficient's prior precision; `theta` may have leading dimensions."""
        none = np.zeros((*theta.shape[:-1], 1))
        kinds, member = self._prior_kinds
        fixed, spectrum, sd_of, persistence_of = kinds.T
        scale = np.concatenate([np.exp(-2 * theta), none + 1], axis=-1)[..., sd_of.astype(int)]
        rho = np.concatenate([expit(theta), none], axis=-1)[..., persistence_of.astype(int)]
        return (fixed * scale * (1 + rho * (rho - spectrum)) / (1 - rho**2))[..., member]

    @cached_property
    def _prior_kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct priors, of which there are few, and each coefficient's."""
        parts = [self.fixed_precision, self.spectrum, self.sd_of, self.persistence_of]
        kinds, member = np.unique(np.column_stack(parts), axis=0, return_inverse=True)
        return kinds, member.ravel()

    def log_precision_slopes(self, theta: np.ndarray) -> np.ndarray:
        """The derivative of each log precision, as theta × coefficients."""
        slopes = np.zeros((len(theta) + 1, self.size))
        every = np.arange(self.size)
        rho = np.append(expit(theta), 0.0)[self.persistence_of]
        slopes[self.sd_of, every] = -2
        by_rho = (2 * rho - self.spectrum) / (1 + rho * (rho - self.spectrum)) + 2 * rho / (
            1 - rho**2
        )
        slopes[self.persistence_of, every] = by_rho * rho * (1 - rho)
        return slopes[:-1]

    def hyperprior_terms(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each variance parameter's log prior, its slope and its negative curvature."""
        centre, precision, slope, weight, power = self.shapes.T
        tail = weight * np.exp(power * theta)
        return (
            slope * theta - tail - precision * (theta - centre) ** 2 / 2,
            slope - power * tail - precision * (theta - centre),
            power**2 * tail + precision,
        )

    def log_posterior(self, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The log-density of each draw (in front), up to a constant."""
        phi = np.exp(theta[:, -1:]) if self.overdispersed else np.inf
        log_mean = (self.offset + self.effect(x))[:, self.counted]
        fit = likelihood.log_density(self.deaths[self.counted], log_mean, phi).sum(axis=1)
        precision = self.precision(theta)
        prior = (np.log(precision) - precision * x**2).sum(axis=1) / 2
        return fit + prior + self.hyperprior_terms(theta)[0].sum(axis=1)

    def dispersion(self, theta: np.ndarray) -> float:
        """The negative binomial's shape; infinite for Poisson counts."""
        return float(np.exp(theta[-1])) if self.overdispersed else np.inf

    def effect(self, x: np.ndarray) -> np.ndarray:
        """The coefficients' part of the log mean; `x` may have leading dimensions."""
        total = np.zeros((*x.shape[:-1], *self.deaths.shape))
        for block in self.blocks:
            total += block.spread(x[..., self.index[block.name]] @ block.basis.T)
        return total

    def project(self, residuals: np.ndarray) -> np.ndarray:
        """The transpose of `effect`: from cells to coefficients."""
        projected = np.empty(self.size)
        for block, adder in zip(self.blocks, self._adders, strict=True):
            weighted = residuals if block.covariate is None else residuals * block.covariate.T
            projected[self.index[block.name]] = (adder @ weighted) @ block.basis
        return projected

    def loading(self, block: Block) -> np.ndarray:
        """A block's weight in each strata combination."""
        return np.ones(len(self.deaths)) if block.loading is None else block.loading

    @cached_property
    def _adders(self) -> list[sparse.csr_array]:
        return [adder(b.groups.member, b.groups.size, self.loading(b)) for b in self.blocks]

    def _variables(self, x: np.ndarray, theta: np.ndarray) -> Iterator[tuple[str, tuple]]:
        for position, (name, prior) in enumerate(self.hyperpriors.items()):
            yield name, (("chain", "draw"), prior.constrain(theta[..., position]))
        for block in self.blocks:
            sizes = [len(labels) for labels in block.coords.values()]
            values = np.take(x, self.index[block.name].reshape(sizes), axis=-1)
            values += block.prior.mean
            yield block.name, (("chain", "draw", *block.coords), values)

    def posterior(self, x: np.ndarray, theta: np.ndarray) -> xr.Dataset:
        """Label draws that come as chains × draws × parameters."""
        coords = {"chain": list(range(x.shape[0])), "draw": list(range(x.shape[1]))}
        for block in self.blocks:
            coords |= block.coords
        return xr.Dataset(dict(self._variables(x, theta)), coords)

    def pack(self, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `posterior`, with all draws along one leading dimension."""
        count = posterior.sizes.get("chain", 1) * posterior.sizes.get("draw", 1)
        x, theta = np.empty((count, self.size)), np.empty((count, len(self.hyperpriors)))
        for block in self.blocks:
            x[:, self.index[block.name]] = posterior[block.name].values.reshape(-1, *block.shape)
        for position, (name, prior) in enumerate(self.hyperpriors.items()):
            theta[:, position] = prior.unconstrain(posterior[name].values.ravel())
        return x - self.prior_mean, theta


def adder(member: np.ndarray, groups: int, weights: np.ndarray) -> sparse.csr_array:
    """The matrix of weighted sums over each group's strata combinations."""
    order = np.argsort(member, kind="stable")
    starts = np.searchsorted(member[order], np.arange(groups + 1))
    return sparse.csr_array((weights[order], order, starts), shape=(groups, len(member)))
