"""Compiled core of the SIHR model with a reporting delay: its likelihood, and Metropolis moves.

A point holds log R before and after the fall, T₁, T₂, and the logs of three variances. Day 0 is the first
report, and the onsets run from `lead` days before it.
"""

import math
from typing import NamedTuple

import numpy as np

from replication.models._support import compiled

BEFORE, AFTER, FIRST, LAST, LINEAR, QUADRATIC, DRIFT = range(7)
_FLOOR = 1e-3  # cases a day, so that one stray report is never impossible


class Series(NamedTuple):
    """What the likelihood needs. `susceptible` has the lead days too, and it and `weekdays` may run on."""

    reports: np.ndarray
    weekdays: np.ndarray
    susceptible: np.ndarray
    delay: np.ndarray
    isolation_rate: float
    lead: int


class Prior(NamedTuple):
    """Normal in each coordinate, flat where the SD is infinite, within bounds and the longest fall."""

    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    max_days: float


@compiled
def log_prior(point: np.ndarray, prior: Prior) -> float:
    if not (point[AFTER] < point[BEFORE] and 0 <= point[LAST] - point[FIRST] <= prior.max_days - 1):
        return -np.inf
    total = point[AFTER] - point[BEFORE]  # the share of transmission that remains is uniform
    for k in range(len(point)):
        if not prior.lower[k] <= point[k] <= prior.upper[k]:
            return -np.inf
        total -= 0.5 * ((point[k] - prior.mean[k]) / prior.sd[k]) ** 2
    return total


@compiled
def expect(point: np.ndarray, series: Series, work: np.ndarray) -> None:
    """Fill the rows of `work` with onsets, their share of the infectious, and reports, all up to one factor."""
    alpha, lead, days = series.isolation_rate, series.lead, work.shape[1]
    length = point[LAST] - point[FIRST] + 1
    log_delta = (point[AFTER] - point[BEFORE]) / length
    rate, infectious, steps, delta = alpha * math.exp(point[BEFORE]), 1.0, 0.0, math.exp(log_delta)
    for t in range(days):
        step = min(max(t - lead - point[FIRST] + 1, 0.0), length) - steps
        if step > 0:
            rate *= delta if step > 1 - 1e-9 else math.exp(log_delta * step)
            steps += step
        contact = rate * series.susceptible[t]
        work[0, t], work[1, t], work[2, t] = contact * infectious, contact / (1 - alpha + contact), 0.0
        infectious *= 1 - alpha + contact
    reports = work[2, lead:]
    for lag in range(len(series.delay)):
        share, onsets = series.delay[lag], work[0, lead - lag :]
        for t in range(len(reports)):
            reports[t] += share * onsets[t]


@compiled
def _stirling_error(x: float) -> float:
    if x < 3:
        return math.lgamma(x) - (x - 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi)
    inverse = 1 / x
    return inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))


@compiled
def follow(point: np.ndarray, series: Series, work: np.ndarray, rng: np.random.Generator) -> float:
    """The log likelihood of the reports after the first, less its factorials.

    Row 3 of `work` gets each day's level, and row 4 its report, which is drawn if the day lies past the data.
    """
    expect(point, series, work)
    linear, quadratic, drift = math.exp(point[LINEAR]), math.exp(point[QUADRATIC]), math.exp(point[DRIFT])
    lead, mean = series.lead, series.reports[0] + 0.5
    level, doubt = mean / (work[2, lead] * series.weekdays[0]), (1 + linear) / mean + quadratic
    work[3, lead], work[4, lead] = level, series.reports[0]
    total, spread = 0.0, 1.0
    for t in range(1, work.shape[1] - lead):
        cases = level * work[2, lead + t]
        mean = cases * series.weekdays[t] + _FLOOR
        if not mean < 1e15:
            return -np.inf
        inverse = 1 / mean
        doubt += work[1, lead + t] ** 2 * ((1 + linear) / (cases + 1) + drift)
        excess = doubt + linear * inverse + quadratic
        size = 1 / excess
        if t < len(series.reports):
            count = series.reports[t]
            # The negative binomial by Stirling's series, which needs half the logarithms that log Γ does.
            total += (count + size) * math.log((count + size) / (mean + size)) + count * (math.log(mean) - 1)
            total += _stirling_error(count + size) - _stirling_error(size)
            spread *= 1 + count * excess
            if spread > 1e200:
                total, spread = total - 0.5 * math.log(spread), 1.0
        else:
            count = rng.poisson(min(rng.gamma(size, mean * excess), 1e12))
        gain = doubt / (excess + inverse) if series.weekdays[t] else 0.0
        level *= 1 + gain * (count * inverse - 1)
        doubt *= 1 - gain
        work[3, lead + t], work[4, lead + t] = level, count
    total -= 0.5 * math.log(spread)
    return total if math.isfinite(total) else -np.inf


@compiled
def evaluate(points: np.ndarray, series: Series, ahead: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each point's log likelihood, and its `work`."""
    work, likelihoods = np.zeros((len(points), 5, series.lead + len(series.reports) + ahead)), np.empty(len(points))
    for k in range(len(points)):
        likelihoods[k] = follow(points[k], series, work[k], rng)
    return likelihoods, work


@compiled
def advance(
    points: np.ndarray,
    likelihoods: np.ndarray,
    archive: np.ndarray,
    heat: float,
    draws: int,
    thin: int,
    series: Series,
    prior: Prior,
    rng: np.random.Generator,
) -> np.ndarray:
    """Move each row of `points` in place, with the likelihood raised to `heat`, and return the chains.

    A proposal adds a multiple of the difference between two rows of `archive`, so it follows the posterior's
    shape, and at full length it can jump between modes. It moves the course, the variances or both.
    """
    work, proposal = np.empty((5, series.lead + len(series.reports))), np.empty(points.shape[1])
    chains = np.empty((len(points), draws, points.shape[1]))
    for chain in range(len(points)):
        point = points[chain]
        current = log_prior(point, prior)
        for step in range(draws * thin):
            one, other = int(rng.random() * len(archive)), int(rng.random() * len(archive))
            which, scale = rng.random(), min(math.exp(0.3 - 2 * rng.random()), 1.0)
            for k in range(len(point)):
                moves = which > 0.75 or (which < 0.55) == (k < LINEAR)
                proposal[k] = point[k] + moves * scale * (archive[one, k] - archive[other, k])
            density = log_prior(proposal, prior)
            if density > -np.inf:
                likelihood = follow(proposal, series, work, rng)
                if math.log(rng.random()) < density - current + heat * (likelihood - likelihoods[chain]):
                    current, likelihoods[chain] = density, likelihood
                    for k in range(len(point)):
                        point[k] = proposal[k]
            for k in range(len(point)):
                chains[chain, step // thin, k] = point[k]
    return chains
