"""Count regressions built from terms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort import options, terms
from bayesmort.baselines.base import Model, Predictor, Simulated
from bayesmort.data import panel
from bayesmort.data.ranges import Range
from bayesmort.errors import ModelError, ModelWarning, listed, unknown, warn
from bayesmort.inference import likelihood, regression
from bayesmort.inference.problem import DISPERSION, Problem
from bayesmort.inference.settings import Estimate, Settings
from bayesmort.terms.base import Term, Unsuitable
from bayesmort.terms.block import Block, Sample
from bayesmort.terms.frame import Frame
from bayesmort.terms.priors import LogNormal, Positive, as_prior

_TERM_TYPES = {
    kind.type: kind
    for kind in map(vars(terms).get, terms.__all__)
    if isinstance(kind, type) and issubclass(kind, Term) and kind is not Term
}
_SOME_DISPERSION = LogNormal(500, 1.5)
# With fewer areas their mean is so uncertain that treating them one by one would hamper NUTS.
_LEAST_SEPARATE_AREAS = 8
_SHORT_YEARS = 3


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Model):
    """A negative-binomial regression of deaths on terms, with person-time as the offset.

    Parameters
    ----------
    terms
        Objects from `bm.terms`. An intercept is added if there is none.
    dispersion
        The prior of phi in the variance mu + mu² / phi, or "none" for Poisson counts.
    weeks
        Train only on these weeks of the year, as pairs of first and last week.
    """

    kind: ClassVar[str] = "regression"
    methods: ClassVar[Mapping[str, str]] = {name: name for name in ("nuts", "laplace", "mle")}

    terms: tuple[Any, ...] = ()
    dispersion: Positive | str = _SOME_DISPERSION
    weeks: tuple[tuple[int, ...], ...] = ()
    method: str = "nuts"

    def __post_init__(self) -> None:
        super().__post_init__()
        parsed = [_as_term(term) for term in self.terms]
        if not any(isinstance(term, terms.Intercept) for term in parsed):
            parsed.insert(0, terms.Intercept())
        _refuse_repeats([term.name for term in parsed])
        object.__setattr__(self, "terms", tuple(parsed))
        if self.dispersion != "none":
            prior = as_prior(self.dispersion, Positive, f"Model {self.name}: dispersion")
            object.__setattr__(self, "dispersion", prior)
        if any(len(pair) != 2 or not 1 <= pair[0] <= pair[1] <= 53 for pair in self.weeks):
            raise ModelError(f"Model {self.name}: weeks must look like [[15, 26], [36, 45]].")

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """A copy with other options.

        Besides the model's own options, keys may be "term.option" (such as "temperature.knot" or
        "shock_common.prior"), "without" (names of terms) and "adding" (terms). A type, such as
        "temperature", finds all terms of that type; a name, which may hold wildcards, finds one.
        """
        changes = {**(changes or {}), **more}
        if not any("." in key or key in ("without", "adding") for key in changes):
            return super().replace(changes)
        kept = [_as_term(term) for term in changes.pop("terms", self.terms)]
        for pattern in _several(changes.pop("without", ())):
            found = _find(kept, pattern)
            kept = [term for term in kept if term not in found]
        kept += map(_as_term, _several(changes.pop("adding", ())))
        for key in [key for key in changes if "." in key]:
            pattern, option = key.rsplit(".", 1)
            found, change = _find(kept, pattern), {option: changes.pop(key)}
            kept = [_as_term(term.spec() | change) if term in found else term for term in kept]
        return super().replace(changes, terms=kept)

    def has(self, key: str) -> bool:
        pattern, _, option = key.rpartition(".")
        if not pattern:
            return key in ("without", "adding") or super().has(key)
        return any(option in term.spec() for term in _matching(list(self.terms), pattern))

    def adapt(self, frame: Frame, notes: list[str]) -> Self:
        chosen: list[Term] = []
        left_out: dict[str, list[str]] = {}
        for term in self.terms:
            try:
                adapted = term.adapt(frame)
                twins = [each.name for each in chosen if _essence(each) == _essence(adapted)]
                if twins and term.optional:
                    raise Unsuitable("other terms already do the same on these data")
                chosen.append(adapted)
            except Unsuitable as reason:
                if not term.optional:
                    raise ModelError(
                        f"Term {term.name} does not suit the data: {str(reason).rstrip('.')}. "
                        "Remove it or make it optional."
                    ) from None
                left_out.setdefault(str(reason), []).append(term.name)
        for why, names in left_out.items():
            notes.append(f"Left out {listed(names, 20)}: {why}.")
            if "missing" in why:
                warn(notes[-1], ModelWarning)
        dispersion = self.dispersion
        has_shock = any(isinstance(term, terms.Shock) for term in chosen)
        if has_shock and frame.width == 1 and frame.past.per_year <= 12:
            dispersion = "none"
            notes.append("Counts are Poisson: in a single series the shock is all the extra noise.")
        if "population" not in frame.training:
            notes.append("No population: the trend has to stand in for growth and ageing.")
        self._check_history(frame, notes)
        return replace(self, terms=tuple(chosen), dispersion=dispersion)

    def _check_history(self, frame: Frame, notes: list[str]) -> None:
        counted = np.isfinite(frame.deaths)
        years = counted.any(axis=1).sum() / frame.past.per_year
        enough = 5 if frame.past.frequency == "year" else _SHORT_YEARS
        if years < enough - 0.1:
            notes.append(
                f"The history is short: {years:.1f} years, where {enough} or more are advised. "
                "The trend is poorly known and the intervals rest on the priors."
            )
            warn(notes[-1], ModelWarning)
        if blind := int((~counted.any(axis=0)).sum()):
            notes.append(
                f"{blind} strata have no training counts; their prediction borrows from others."
            )
            warn(notes[-1], ModelWarning)

    def offset(self, frame: Frame) -> np.ndarray:
        """The fixed part of the target cells' log mean: log person-time."""
        with np.errstate(divide="ignore"):
            return np.log(panel.exposure(frame.target))

    def blocks(self, frame: Frame) -> list[Block]:
        """The design of all terms."""
        blocks = [block for term in self.terms for block in term.blocks(frame)]
        taken = [*frame.strata, "chain", "draw", "cell", "deaths", DISPERSION]
        _refuse_repeats(taken + [name for b in blocks for name in (b.name, *b.hyperpriors)])
        return blocks

    def problem(self, training: xr.Dataset) -> Problem:
        """The regression on the training data, laid out for computation."""
        # Blank target deaths tell the terms that incomplete covariates are no error here.
        frame = Frame(training, training.assign(deaths=training["deaths"] * np.nan))
        deaths = frame.deaths.copy()
        for name in self._variables():
            deaths[~np.isfinite(panel.cells(training, name))] = np.nan
        if self.weeks:
            if frame.past.per_year < 12:
                raise ModelError(f"Model {self.name} needs daily, weekly or monthly data.")
            week = frame.past.weeks
            deaths[~np.any([(a <= week) & (week <= b) for a, b in self.weeks], axis=0)] = np.nan
        if not np.nansum(deaths):
            raise ModelError(f"Model {self.name} finds no deaths to train on in {frame.past.span}.")
        many = frame.area is not None and training.sizes[frame.area] >= _LEAST_SEPARATE_AREAS
        dispersion = self.dispersion if isinstance(self.dispersion, Positive) else None
        area = frame.area if many else None
        return Problem(deaths, self.offset(frame), self.blocks(frame), dispersion, area)

    def _variables(self) -> list[str]:
        measured = [term for term in self.terms if hasattr(term, "variable")]
        return [
            term.variable for term in measured if getattr(term, "course", "seasonal") == "seasonal"
        ]

    def estimate(self, frame: Frame, settings: Settings) -> Estimate:
        estimate = regression.estimate(self.problem(frame.training), settings)
        for name in dict.fromkeys(self._variables()):
            lacking = np.isfinite(frame.deaths) & ~np.isfinite(panel.cells(frame.training, name))
            if lacking.any():
                estimate.notes.append(
                    f"{lacking.sum():,} cells lack {name} and are left out of the fit."
                )
                warn(estimate.notes[-1])
        return estimate

    def predictor(self, frame: Frame, estimate: Estimate) -> Predictor:
        offset, blocks = self.offset(frame).T, self.blocks(frame)

        def mean_of(sample: Sample, size: int, rng: np.random.Generator) -> np.ndarray:
            log_mean = self._baseline(offset, sample, size) + _sum_effects(blocks, sample, rng)
            mean = np.exp(np.minimum(log_mean, likelihood.LARGEST_LOG_MEAN))
            return np.nan_to_num(mean.swapaxes(1, 2), copy=False)

        def simulate(sample: Sample, size: int, rng: np.random.Generator) -> Simulated:
            mean = mean_of(sample, size, rng)
            return mean, lambda: likelihood.draw_counts(mean, sample.get(DISPERSION), rng)

        if not set(estimate.point) >= {block.name for block in blocks}:
            return Predictor(simulate)
        best = {str(name): values.values[None] for name, values in estimate.point.items()}
        return Predictor(simulate, mean_of(best, 1, np.random.default_rng(0))[0])

    def _baseline(self, offset: np.ndarray, sample: Sample, size: int) -> np.ndarray:
        return np.broadcast_to(offset, (size, *offset.shape))

    def to_pymc(self, data: xr.Dataset, train: Range | None = None, *, centred: bool = True) -> Any:
        """The plain PyMC model of the training data, which defines the posterior.

        Parameters
        ----------
        data, train
            As in `fit`.
        centred
            With False, pooled coefficients are written as standard normals times their sd.

        Returns
        -------
        pymc.Model
        """
        from bayesmort.inference import reference

        model, frame, _ = self._prepare(panel.validate(data), train)
        return reference.build(model.problem(frame.training), centred=centred)

    def prior_predictive(
        self, data: xr.Dataset, train: Range | None = None, *, draws: int = 500, seed: int = 0
    ) -> xr.Dataset:
        """Deaths in the training range as the priors alone would have them.

        Parameters
        ----------
        data, train
            As in `fit`.
        draws, seed
            The number of draws, and their seed.

        Returns
        -------
        xarray.Dataset
            Shaped like the result of `Fit.predict`.
        """
        from bayesmort.fit import Fit

        data = panel.validate(data)
        model, frame, _ = self._prepare(data, train)
        settings = Settings("prior", seed, draws, 1)
        estimate = regression.draw_prior(model.problem(frame.training), settings)
        return Fit(model, data, frame.past.span, settings, estimate).predict(frame.past.span)

    def assumptions(self) -> list[str]:
        kinds = {type(term) for term in self.terms}
        said = [
            "Without the event, the level, trend and season of the training range would have gone on."
        ]
        if terms.Shock in kinds:
            said.append("Ordinary flu and heat waves, as large as in training, count as expected.")
        else:
            said.append(
                "Cells are independent. Real shocks hit many at once, so the intervals of totals "
                "are far too narrow."
            )
        if terms.Drift in kinds:
            said.append(
                "The trend may drift. A few years say little about that: it rests on its prior."
            )
        if self.weeks:
            said.append(
                "Only the chosen weeks are normal, so ordinary winter deaths count as excess."
            )
        return said

    def spec(self) -> dict[str, Any]:
        return super().spec() | {"terms": [term.spec() for term in self.terms]}

    def summary(self) -> pd.DataFrame:
        def describe(term: Term) -> str:
            shown = [f"{key} {value}" for key, value in term.settings().items() if value]
            return ", ".join(shown)

        rows = [(t.name, " × ".join(t.by), str(t.prior), describe(t)) for t in self.terms]
        counts = "Poisson" if self.dispersion == "none" else "negative binomial"
        rows.append((DISPERSION, "", str(self.dispersion), counts))
        rest = super().summary().query("option not in ('terms', 'dispersion')")
        rows += [(option, "", "", value) for option, value in rest.itertuples(index=False)]
        return pd.DataFrame(rows, columns=["term", "by", "prior", "settings"])


def _sum_effects(blocks: list[Block], sample: Sample, rng: np.random.Generator) -> np.ndarray:
    """Add up all effects, joining those of the same groups before they are spread over cells."""
    joined: dict[Any, tuple[Block, np.ndarray]] = {}
    for block in blocks:
        plain = block.loading is None and block.covariate is None
        key = tuple(block.groups.coords) if plain else block.name
        joined[key] = block, block.path(sample, rng) + (joined[key][1] if key in joined else 0)
    effects = (block.spread(path) for block, path in joined.values())
    total = next(effects)
    for effect in effects:
        total += effect
    return total


def _as_term(given: Any) -> Term:
    if isinstance(given, Term):
        return given
    if not isinstance(given, Mapping) or "type" not in given:
        raise ModelError(
            f"A term must come from `bm.terms` or be a table with a `type`: {given!r}."
        )
    settings = dict(given)
    kind = str(settings.pop("type"))
    if kind not in _TERM_TYPES:
        raise ModelError(unknown("type of term", kind, _TERM_TYPES))
    return options.build(_TERM_TYPES[kind], settings, f"Term {kind}")


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given] if given else []


def _matching(candidates: list[Term], pattern: str) -> list[Term]:
    """Terms by name. A bare type, such as "shock", stands for all terms of that type."""
    return [term for term in candidates if fnmatchcase(term.name, pattern) or term.type == pattern]


def _find(candidates: list[Term], pattern: str) -> list[Term]:
    found = _matching(candidates, pattern)
    if not found:
        raise ModelError(unknown("term", pattern, [term.name for term in candidates]))
    return found


def _essence(term: Term) -> tuple[Any, ...]:
    return term.type, set(term.by), term.settings()


def _refuse_repeats(names: list[str]) -> None:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ModelError(f"The name {repeated[0]!r} is used twice. Give the term another `name`.")
