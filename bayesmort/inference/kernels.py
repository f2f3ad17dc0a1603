"""The compiled log-density and its gradient.

Models reach this code as arrays, so it is compiled once per installation and then serves every
model, data set and process. Loops are written out because they compile several times faster
than array expressions.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesmort.inference.fastmath import compiled, exp_into, inner, log_gamma_sums, log_into


class Design(NamedTuple):
    """All blocks, stacked. A row of `layout` is groups, columns, first basis, place, covariate."""

    layout: np.ndarray
    bases: np.ndarray
    places: np.ndarray
    member: np.ndarray
    loading: np.ndarray
    covariates: np.ndarray


class Counts(NamedTuple):
    """The cells, flat, and the distinct counts with how often each occurs."""

    deaths: np.ndarray
    counted: np.ndarray
    offset: np.ndarray
    distinct: np.ndarray
    times: np.ndarray


class Chain(NamedTuple):
    """The map of `transport`, and each coefficient's prior."""

    starts: np.ndarray
    later: np.ndarray
    weights: np.ndarray
    centre: np.ndarray
    pivot: np.ndarray
    data_precision: np.ndarray
    fixed_precision: np.ndarray
    spectrum: np.ndarray
    sd_of: np.ndarray
    persistence_of: np.ndarray
    noise_share: float
    log_dispersion: float


@inner
def add_effects(design: Design, x: np.ndarray, log_mean: np.ndarray) -> None:
    """Add all blocks' effects to the flat log mean."""
    layout, bases, places, member, loading, covariates = design
    strata, periods = member.shape[1], bases.shape[1]
    paths = np.empty((strata, periods))
    for b in range(len(layout)):
        groups, columns, basis, first = layout[b, 0], layout[b, 1], layout[b, 2], layout[b, 3]
        for g in range(groups):
            for t in range(periods):
                paths[g, t] = 0.0
        for k in range(columns):
            for g in range(groups):
                value = x[places[first + g * columns + k]]
                for t in range(periods):
                    paths[g, t] += value * bases[basis + k, t]
        for s in range(strata):
            g, weight, covariate = member[b, s], loading[b, s], layout[b, 4]
            cells = log_mean[s * periods :]
            if covariate >= 0:
                for t in range(periods):
                    cells[t] += weight * paths[g, t] * covariates[covariate, s, t]
            elif weight != 0.0:
                for t in range(periods):
                    cells[t] += weight * paths[g, t]


@inner
def project(design: Design, scores: np.ndarray, slope: np.ndarray) -> None:
    """The transpose of `add_effects`, written into `slope`."""
    layout, bases, places, member, loading, covariates = design
    strata, periods = member.shape[1], bases.shape[1]
    sums = np.empty((strata, periods))
    for b in range(len(layout)):
        groups, columns, basis, first = layout[b, 0], layout[b, 1], layout[b, 2], layout[b, 3]
        for g in range(groups):
            for t in range(periods):
                sums[g, t] = 0.0
        for s in range(strata):
            g, weight, covariate = member[b, s], loading[b, s], layout[b, 4]
            cells = scores[s * periods :]
            if covariate >= 0:
                for t in range(periods):
                    sums[g, t] += weight * cells[t] * covariates[covariate, s, t]
            elif weight != 0.0:
                for t in range(periods):
                    sums[g, t] += weight * cells[t]
        for k in range(columns):
            for g in range(groups):
                total = 0.0
                for t in range(periods):
                    total += sums[g, t] * bases[basis + k, t]
                slope[places[first + g * columns + k]] = total


@inner
def count_terms(counts: Counts, log_mean: np.ndarray, phi: float) -> tuple[float, float]:
    """The log-likelihood and its slope in log phi. Replaces `log_mean` by the slopes in it."""
    deaths, counted, _, distinct, times = counts
    size = len(deaths)
    mean, logs = np.empty(size), np.empty(size)
    exp_into(log_mean, mean)
    value = slope = 0.0
    if phi == np.inf:
        for i in range(size):
            value += counted[i] * (deaths[i] * log_mean[i] - mean[i])
            log_mean[i] = counted[i] * (deaths[i] - mean[i])
        return value, slope
    for i in range(size):
        mean[i] = 1.0 + mean[i] / phi
    log_into(mean, logs)
    log_phi = math.log(phi)
    for i in range(size):
        score = counted[i] * ((deaths[i] + phi) / mean[i] - phi)
        value += counted[i] * (deaths[i] * (log_mean[i] - log_phi) - (deaths[i] + phi) * logs[i])
        slope -= counted[i] * phi * logs[i] + score
        log_mean[i] = score
    gammas, digammas = log_gamma_sums(distinct, times, phi)
    return value + gammas, slope + phi * digammas


@inner
def information_gain(chain: Chain, theta: np.ndarray) -> float:
    """`transport.information_gain`."""
    if chain.noise_share == 0.0:
        return 1.0
    return 1 / (1 + chain.noise_share * (math.exp(chain.log_dispersion - theta[-1]) - 1))


@compiled
def run_chain(chain: Chain, white: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Rows of coefficients, prior precisions, conditional precisions and conditional means."""
    size = len(chain.centre)
    scale, rho = np.empty(len(theta) + 1), np.empty(len(theta) + 1)
    scale[-1], rho[-1] = 1.0, 0.0
    for h in range(len(theta)):
        scale[h], rho[h] = math.exp(-2 * theta[h]), 1 / (1 + math.exp(-theta[h]))
    state, departure = np.empty((5, size)), np.empty(size)
    gain = information_gain(chain, theta)
    for j in range(size - 1, -1, -1):
        r = rho[chain.persistence_of[j]]
        prior = chain.fixed_precision[j] * scale[chain.sd_of[j]]
        prior *= (1 + r * (r - chain.spectrum[j])) / (1 - r * r)
        precision = gain * chain.data_precision[j] + prior
        mean = chain.centre[j]
        for link in range(chain.starts[j], chain.starts[j + 1]):
            mean -= chain.weights[link] * departure[chain.later[link]]
        mean *= gain * chain.pivot[j] / precision
        x = mean + white[j] / math.sqrt(precision)
        departure[j] = x - chain.centre[j]
        state[0, j], state[1, j], state[2, j], state[3, j], state[4, j] = (
            x,
            prior,
            precision,
            mean,
            r,
        )
    return state


@inner
def pull_back(
    chain: Chain,
    white: np.ndarray,
    gain: float,
    state: np.ndarray,
    slope: np.ndarray,
    by_theta: np.ndarray,
) -> float:
    """Add the coefficients' prior and the Jacobian, and turn `slope` into the slope in `white`."""
    size = len(chain.centre)
    ratio, logs = np.empty(size), np.empty(size)
    for j in range(size):
        ratio[j] = state[1, j] / state[2, j]
    log_into(ratio, logs)
    value = by_log_gain = 0.0
    for j in range(size):
        x, prior, precision, mean, r = (
            state[0, j],
            state[1, j],
            state[2, j],
            state[3, j],
            state[4, j],
        )
        value += (logs[j] - prior * x * x) / 2
        by_x, sd = slope[j] - prior * x, 1 / math.sqrt(precision)
        by_mean = by_x * gain * chain.pivot[j] / precision
        for link in range(chain.starts[j], chain.starts[j + 1]):
            slope[chain.later[link]] -= chain.weights[link] * by_mean
        slope[j] = by_x * sd
        by_log_precision = -by_x * mean - (by_x * white[j] * sd + 1) / 2
        by_log_gain += by_x * mean + (1 - ratio[j]) * by_log_precision
        by_log_prior = (1 - prior * x * x) / 2 + ratio[j] * by_log_precision
        by_theta[chain.sd_of[j]] -= 2 * by_log_prior
        by_rho = (2 * r - chain.spectrum[j]) / (1 + r * (r - chain.spectrum[j])) + 2 * r / (
            1 - r * r
        )
        by_theta[chain.persistence_of[j]] += by_log_prior * by_rho * r * (1 - r)
    by_theta[max(len(by_theta) - 2, 0)] += by_log_gain * (1 - gain * (1 - chain.noise_share))
    return value


@compiled
def log_density(
    position: np.ndarray,
    design: Design,
    counts: Counts,
    chain: Chain,
    theta_centre: np.ndarray,
    theta_root: np.ndarray,
    shapes: np.ndarray,
    overdispersed: bool,
) -> tuple[float, np.ndarray]:
    """The log posterior and its gradient in the sampler's coordinates, up to a constant."""
    size, extra = len(chain.centre), len(theta_centre)
    theta, by_theta = np.empty(extra), np.empty(extra + 1)
    value = by_theta[extra] = 0.0
    for h in range(extra):
        theta[h] = theta_centre[h]
        for k in range(extra):
            theta[h] += theta_root[h, k] * position[size + k]
        gap, tail = theta[h] - shapes[h, 0], shapes[h, 3] * math.exp(shapes[h, 4] * theta[h])
        value += shapes[h, 2] * theta[h] - tail - shapes[h, 1] * gap * gap / 2
        by_theta[h] = shapes[h, 2] - shapes[h, 4] * tail - shapes[h, 1] * gap
        if not abs(theta[h]) < 30.0:
            value = -np.inf
    gradient, log_mean = np.empty(size + extra), np.empty(len(counts.offset))
    for i in range(len(log_mean)):
        log_mean[i] = counts.offset[i]
    state = run_chain(chain, position, theta)
    add_effects(design, state[0], log_mean)
    fit, by_phi = count_terms(counts, log_mean, math.exp(theta[-1]) if overdispersed else np.inf)
    by_theta[extra - 1] += by_phi
    project(design, log_mean, gradient)
    value += fit + pull_back(
        chain, position, information_gain(chain, theta), state, gradient, by_theta
    )
    for k in range(extra):
        gradient[size + k] = 0.0
        for h in range(extra):
            gradient[size + k] += theta_root[h, k] * by_theta[h]
    return value, gradient
