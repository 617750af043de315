"""Compiled core of the SIHR model with a reporting delay: its likelihood, and Metropolis moves.

A point holds log R before and after the fall, T₁, T₂, and the logs of three variances. Day 0 is the first
report, and the onsets run from `lead` days before it. Each day depends on the one before, so the speed comes from
following `LANES` points at once, in inner loops that the compiler vectorises.
"""

import math
from typing import NamedTuple

import numpy as np

from replication.models._support import compiled

BEFORE, AFTER, FIRST, LAST, LINEAR, QUADRATIC, DRIFT = range(7)
_FLOOR = 1e-3  # cases a day, so that one stray report is never impossible
LANES = 16
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_ARTANH_SERIES = tuple(2 / k for k in range(19, 0, -2))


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
def _log_priors(points: np.ndarray, prior: Prior) -> np.ndarray:
    totals, (mean, sd, lower, upper, max_days) = np.empty(len(points)), prior
    for row in range(len(points)):
        total = points[row, AFTER] - points[row, BEFORE]  # the share of transmission that remains is uniform
        allowed = (total < 0) & (0 <= points[row, LAST] - points[row, FIRST] <= max_days - 1)
        for k in range(len(mean)):
            allowed &= (lower[k] <= points[row, k]) & (points[row, k] <= upper[k])
            total -= 0.5 * ((points[row, k] - mean[k]) / sd[k]) ** 2
        totals[row] = total if allowed else -np.inf
    return totals


@compiled
def logarithm(x: float) -> float:
    """Of a positive, finite number, by the series of artanh. Unlike the library's, a loop over this is vectorised."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (power << 52)).view(np.float64)  # between √½ and √2
    ratio, total = (rest - 1) / (rest + 1), 0.0
    for coefficient in _ARTANH_SERIES:
        total = total * (ratio * ratio) + coefficient
    return np.int32(power) * math.log(2) + ratio * total


@compiled
def _stirling_error(inverse: float) -> float:
    return inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 * (1 / 1260)))


@compiled
def _negative_binomial(counts: np.ndarray, means: np.ndarray, excesses: np.ndarray) -> np.ndarray:
    """Each log probability, less the factorial. Γ is taken three steps up, where Stirling's series holds."""
    terms = np.empty(len(counts))
    for k in range(len(counts)):
        count, mean, size = counts[k], means[k], 1 / excesses[k]
        both, inverse, lower = count + size, 1 / (size + mean), 1 / (size + 3)
        ratio = (both + 3) * lower
        steps = size * (size + 1) * (size + 2) / (both * (both + 1) * (both + 2))
        term = size * logarithm(ratio * size * inverse) + count * (logarithm((both + 3) * mean * inverse) - 1)
        term += 0.5 * logarithm(ratio**5 * steps**2) + _stirling_error(1 / (both + 3)) - _stirling_error(lower)
        terms[k] = term if (mean < 1e15) & (size > 0) else -np.inf
    return terms


@compiled
def _expect(points: np.ndarray, series: Series, days: int) -> np.ndarray:
    """Onsets, their share of the infectious, and reports, for each day and lane, all up to one factor."""
    alpha, lead = series.isolation_rate, series.lead
    course, state = np.empty((3, lead + days, LANES)), np.ones((6, LANES))
    rate, infectious, start, opening, delta, final = 0, 1, 2, 3, 4, 5
    for k in range(LANES):
        before, after, first = points[k, BEFORE], points[k, AFTER], points[k, FIRST]
        log_delta = (after - before) / (points[k, LAST] - first + 1)
        state[rate, k], state[final, k] = alpha * math.exp(before), alpha * math.exp(after)
        state[start, k], state[delta, k] = lead + np.floor(first), math.exp(log_delta)
        state[opening, k] = math.exp(log_delta * (np.floor(first) + 1 - first))  # the first step is a part of one
    for t in range(lead + days):
        susceptible = series.susceptible[t]
        for k in range(LANES):
            part, whole = state[opening, k], state[delta, k]
            step = 1.0 if t < state[start, k] else part if t == state[start, k] else whole
            state[rate, k] = max(state[rate, k] * step, state[final, k])
            contact = state[rate, k] * susceptible
            course[0, t, k], course[1, t, k] = contact * state[infectious, k], contact / (1 - alpha + contact)
            course[2, t, k] = 0.0
            state[infectious, k] *= 1 - alpha + contact
    onsets, reports = course[0].reshape(-1), course[2, lead:].reshape(-1)
    shares, fours = series.delay, len(series.delay) // 4 * 4
    for lag in range(0, fours, 4):  # four lags in a pass, as storing the sums costs more than making them
        a, b, c, d = shares[lag + 3], shares[lag + 2], shares[lag + 1], shares[lag]
        earlier = onsets[(lead - lag - 3) * LANES :]
        for k in range(len(reports)):
            reports[k] += (
                a * earlier[k] + b * earlier[k + LANES] + c * earlier[k + 2 * LANES] + d * earlier[k + 3 * LANES]
            )
    for lag in range(fours, len(shares)):
        share, earlier = shares[lag], onsets[(lead - lag) * LANES :]
        for k in range(len(reports)):
            reports[k] += share * earlier[k]
    return course


@compiled
def follow(
    points: np.ndarray, series: Series, ahead: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For `LANES` points, the log likelihood of the reports after the first, less its factorials.

    Also each day's expected course, and its level and report, which is drawn if the day lies past the data.
    """
    known, lead = len(series.reports), series.lead
    course = _expect(points, series, known + ahead)
    seen, state = np.empty((2, known + ahead, LANES)), np.empty((5, LANES))
    means, excesses = np.empty((known + ahead, LANES)), np.empty((known + ahead, LANES))
    linear, quadratic, drift, level, doubt = 0, 1, 2, 3, 4
    for k in range(LANES):
        for row in range(3):
            state[row, k] = math.exp(points[k, LINEAR + row])
        state[level, k] = (series.reports[0] + 0.5) / (course[2, lead, k] * series.weekdays[0])
        state[doubt, k] = (1 + state[linear, k]) / (series.reports[0] + 0.5) + state[quadratic, k]
        seen[0, 0, k], seen[1, 0, k] = state[level, k], series.reports[0]
    for t in range(1, known + ahead):
        weekday, count = series.weekdays[t], series.reports[min(t, known - 1)]
        for k in range(LANES):
            cases = state[level, k] * course[2, lead + t, k]
            means[t, k] = cases * weekday + _FLOOR
            state[doubt, k] += course[1, lead + t, k] ** 2 * ((1 + state[linear, k]) / (cases + 1) + state[drift, k])
            excesses[t, k] = state[doubt, k] + state[linear, k] / means[t, k] + state[quadratic, k]
            seen[1, t, k] = count
        if t >= known:
            for k in range(LANES):
                size = 1 / excesses[t, k]  # NaN once a course has overflowed, and `gamma` would never return
                expected = rng.gamma(size, means[t, k] * excesses[t, k]) if size > 0 else np.inf
                seen[1, t, k] = rng.poisson(expected if expected < 1e12 else 1e12)
        for k in range(LANES):
            mean = means[t, k]
            gain = (weekday > 0) * state[doubt, k] / (excesses[t, k] * mean + 1)  # over the mean
            state[level, k] *= 1 + gain * (seen[1, t, k] - mean)
            state[doubt, k] *= 1 - gain * mean
            seen[0, t, k] = state[level, k]
    terms = _negative_binomial(seen[1, 1:known].reshape(-1), means[1:known].reshape(-1), excesses[1:known].reshape(-1))
    totals = np.zeros(LANES)
    for t in range(known - 1):
        for k in range(LANES):
            totals[k] += terms[t * LANES + k]
    return totals, course, seen


def evaluate(points: np.ndarray, series: Series, ahead: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each point's log likelihood, and its five rows of days: the three of its course, its level and its reports.

    The days are those `ahead`, if there are any, and otherwise the data's.
    """
    batches = np.resize(points, (-(-len(points) // LANES), LANES, points.shape[1]))
    days = ahead or len(series.reports)
    totals, rows = np.empty((len(batches), LANES)), np.empty((len(batches), LANES, 5, days))
    for k, batch in enumerate(batches):
        totals[k], course, seen = follow(batch, series, ahead, rng)
        rows[k] = np.vstack([course[:, -days:], seen[:, -days:]]).transpose(2, 0, 1)
    return totals.ravel()[: len(points)], rows.reshape(-1, 5, days)[: len(points)]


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
    The number of points must be a multiple of `LANES`.
    """
    size = points.shape[1]
    chains, proposals = np.empty((len(points), draws, size)), np.empty((LANES, size))
    priors = _log_priors(points, prior)
    for batch in range(0, len(points), LANES):
        for step in range(draws * thin):
            for lane in range(LANES):
                one, other = int(rng.random() * len(archive)), int(rng.random() * len(archive))
                which, scale = rng.random(), min(math.exp(0.3 - 2 * rng.random()), 1.0)
                for k in range(size):
                    moves = which > 0.75 or (which < 0.55) == (k < LINEAR)
                    proposals[lane, k] = points[batch + lane, k] + moves * scale * (archive[one, k] - archive[other, k])
            proposed = _log_priors(proposals, prior)
            for lane in range(LANES):
                if proposed[lane] == -np.inf:  # it is refused, but its lane needs a point that can be followed
                    for k in range(size):
                        proposals[lane, k] = points[batch + lane, k]
            found = follow(proposals, series, np.int64(0), rng)[0]  # a literal would compile it again
            for lane in range(LANES):
                chain = batch + lane
                odds = proposed[lane] - priors[chain] + heat * (found[lane] - likelihoods[chain])
                if math.log(rng.random()) < odds:
                    likelihoods[chain], priors[chain] = found[lane], proposed[lane]
                    for k in range(size):
                        points[chain, k] = proposals[lane, k]
                for k in range(size):
                    chains[chain, step // thin, k] = points[chain, k]
    return chains
