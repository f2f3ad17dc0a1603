"""NUTS with nutpie, on the compiled log-density or on any PyMC model."""

import os
from contextlib import suppress
from typing import Any

import numpy as np

from bayesmort.inference import compat
from bayesmort.inference.laplace import Approximation
from bayesmort.inference.problem import Problem
from bayesmort.inference.settings import Estimate, Settings

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def sample_problem(problem: Problem, normal: Approximation, settings: Settings) -> Estimate:
    """Sample a regression in the coordinates of its Laplace fit."""
    from bayesmort.inference.target import Target

    compat.arviz()
    from nutpie.compiled_pyfunc import from_pyfunc

    target = Target(problem, normal)
    # Compile here, where Ctrl-C is heard, and not in the sampler's threads.
    target(np.zeros(target.size))
    target.parameters(np.zeros(target.size))
    compiled = from_pyfunc(
        target.size,
        lambda: target,
        lambda *_: lambda position: {"parameters": target.parameters(position)},
        [np.dtype("float64")],
        [(target.size,)],
        ["parameters"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).normal(size=target.size),
    )
    tune, accept = (400, 0.85) if any(block.hyperpriors for block in problem.blocks) else (300, 0.8)
    estimate = _run_with_care(compiled, settings, tune, accept)
    draws = estimate.posterior["parameters"].values
    estimate.posterior = problem.posterior(draws[..., : problem.size], draws[..., problem.size :])
    return estimate


def sample_pymc(model: Any, settings: Settings, accept: float = 0.8) -> Estimate:
    """Sample a PyMC model as it stands."""
    compat.arviz()
    import nutpie

    estimate = _run_with_care(nutpie.compile_pymc_model(model), settings, tune=1000, accept=accept)
    named = [variable.name for variable in model.free_RVs + model.deterministics]
    estimate.posterior = estimate.posterior[named].drop_attrs()
    return estimate


def _run_with_care(compiled: Any, settings: Settings, tune: int, accept: float) -> Estimate:
    """Sample, and after divergences again with smaller steps, unless the user has set their size."""
    estimate = _run(compiled, settings, tune, accept)
    for careful in () if settings.target_accept else (0.97, 0.995):
        divergences = int(estimate.sample_stats["diverging"].sum())
        if divergences:
            note = f"Sampled again with target_accept={careful}, after {divergences} divergences."
            notes, estimate = [*estimate.notes, note], _run(compiled, settings, tune, careful)
            estimate.notes = notes
    return estimate


def _run(compiled: Any, settings: Settings, tune: int, accept: float) -> Estimate:
    import nutpie

    sampler = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune or tune,
        chains=settings.chains,
        cores=min(settings.chains, usable_cores()),
        seed=int(settings.rng(0).integers(2**63)),
        target_accept=settings.target_accept or accept,
        progress_bar=settings.progress,
        save_warmup=False,
        # A blocking call would swallow Ctrl-C and hand back half a trace.
        blocking=False,
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        with suppress(Exception):
            sampler.cancel()
        raise
    statistics = compat.group(trace, "sample_stats")[list(_STATISTICS)].rename(_STATISTICS)
    return Estimate(compat.group(trace, "posterior"), statistics.drop_attrs())


def usable_cores() -> int:
    """The cores that this process may use; workers of a parallel run are told to use one."""
    from loky import cpu_count

    return int(os.environ.get("BAYESMORT_CORES") or cpu_count())
