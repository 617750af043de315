"""Compiled core of the two-state phase model: its filter, its smoother and one Gibbs chain.

`y` has a row a day and a column a region. A parameter vector holds P00, P11, ρ and θ₁…θ₄, then each
region's quiet SD, then each region's epidemic SD.
"""

import math

import numpy as np

from replication.models._support import compiled

P00, P11, RHO, THETA, SIGMA = 0, 1, 2, 3, 7
_MAX_LOG_ODDS = 300.0  # far beyond certainty, and safely below overflow
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))

# What a slice update moves.
_MOVE_RHO, _MOVE_SIGMA, _MOVE_THETA, _MOVE_THETA_AND_SIGMAS = 0, 1, 2, 3


@compiled
def exponentiate(values: np.ndarray) -> None:
    """exp in place, to 12 digits, as (e^(x/1024))^1024. Unlike the library's, this loop is vectorised."""
    for k in range(len(values)):
        x = max(min(values[k], _MAX_LOG_ODDS), -_MAX_LOG_ODDS) / 1024
        power = 0.0
        for coefficient in _EXP_SERIES:
            power = power * x + coefficient
        for _ in range(10):
            power *= power
        values[k] = power


@compiled
def run_filter(y: np.ndarray, state: np.ndarray, filtered: np.ndarray) -> None:
    """Fill `filtered` with the probability of the epidemic phase, given the days so far."""
    days, regions = y.shape
    quiet, epidemic, offset = np.empty(regions), np.empty(regions), np.empty(regions)
    for i in range(regions):
        quiet[i] = 0.5 / state[SIGMA + i] ** 2
        epidemic[i] = 0.5 / state[SIGMA + regions + i] ** 2
        offset[i] = np.log(state[SIGMA + i] / state[SIGMA + regions + i])
    rho, enter, persist = state[RHO], 1 - state[P00], state[P00] + state[P11] - 1
    for i in range(regions):
        filtered[0, i] = offset[i] + y[0, i] ** 2 * (quiet[i] - epidemic[i])
    for t in range(1, days):
        for i in range(regions):
            surprise = y[t, i] - rho * y[t - 1, i]
            filtered[t, i] = offset[i] + y[t, i] ** 2 * quiet[i] - surprise**2 * epidemic[i]
    exponentiate(filtered.reshape(-1))  # from log likelihood ratios to ratios
    for i in range(regions):
        filtered[0, i] /= 1 + filtered[0, i]
    # Days outside, regions inside: the regions' recursions are independent, so the processor overlaps them.
    for t in range(1, days):
        for i in range(regions):
            ahead = enter + persist * filtered[t - 1, i]
            weight = ahead * filtered[t, i]
            filtered[t, i] = weight / (weight + (1 - ahead))


@compiled
def probabilities(y: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The filtered and the smoothed probability, each averaged over the rows of `states`."""
    days, regions = y.shape
    filtered, smoothed = np.empty((days, regions)), np.empty(regions)
    mean_filtered, mean_smoothed = np.zeros((days, regions)), np.zeros((days, regions))
    share = 1 / len(states)
    for row in range(len(states)):
        run_filter(y, states[row], filtered)
        p00, p11 = states[row, P00], states[row, P11]
        for t in range(days - 1, -1, -1):
            for i in range(regions):
                now = filtered[t, i]
                if t == days - 1:
                    smoothed[i] = now
                else:
                    ahead = (1 - p00) * (1 - now) + p11 * now
                    smoothed[i] = now * (p11 * smoothed[i] / ahead + (1 - p11) * (1 - smoothed[i]) / (1 - ahead))
                mean_filtered[t, i] += now * share
                mean_smoothed[t, i] += smoothed[i] * share
    return mean_filtered, mean_smoothed


@compiled
def _running_sums(y: np.ndarray) -> np.ndarray:
    """Σy², Σy·lag and Σlag² of each region before each day, so that a run of any length sums at once."""
    days, regions = y.shape
    running = np.zeros((regions, days + 1, 3))
    for i in range(regions):
        for t in range(days):
            lag = y[t - 1, i] if t else 0.0
            for k, term in enumerate((y[t, i] ** 2, y[t, i] * lag, lag**2)):
                running[i, t + 1, k] = running[i, t, k] + term
    return running


@compiled
def _draw_phases(
    running: np.ndarray,
    state: np.ndarray,
    filtered: np.ndarray,
    sums: np.ndarray,
    moves: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw the phases backwards, a run at a time, keeping only what the parameters' conditionals need.

    For each region `sums` gets the quiet days and their Σy², then the epidemic days and their Σy²,
    Σy·lag and Σlag². `moves` gets the transition counts.
    """
    days, regions = filtered.shape
    sums.fill(0.0)
    moves.fill(0.0)
    for i in range(regions):
        phase, stop = int(rng.random() < filtered[days - 1, i]), days
        while stop > 0:
            keep, arrive = state[P00 + phase], 1 - state[P11 - phase]
            # One uniform serves the whole run: it ends when the chance of lasting so long falls below it.
            threshold, lasted, start = rng.random(), 1.0, stop - 1
            while start > 0:
                before = filtered[start - 1, i]
                same = before if phase else 1 - before
                lasted *= same * keep / (same * keep + (1 - same) * arrive)
                if lasted <= threshold:
                    break
                start -= 1
            sums[2 * phase, i] += stop - start
            for k in range(3 if phase else 1):
                sums[2 * phase + 1 + k, i] += running[i, stop, k] - running[i, start, k]
            moves[phase, phase] += stop - start - 1
            moves[1 - phase, phase] += start > 0
            phase, stop = 1 - phase, start


@compiled
def _log_density(move: int, k: int, value: float, state: np.ndarray, sums: np.ndarray, top: float) -> float:
    """The log conditional density of parameter `k` at `value`, up to a constant. See `_draw_scales` for `top`."""
    regions = sums.shape[1]
    if move == _MOVE_RHO:
        total = 0.0
        for i in range(regions):
            total += value * (sums[4, i] - 0.5 * value * sums[5, i]) / state[SIGMA + regions + i] ** 2
        return total
    if move == _MOVE_SIGMA:
        phase, i = divmod(k - SIGMA, regions)
        return -sums[2 * phase, i] * np.log(value) - 0.5 * sums[2 * phase + 1, i] / value**2
    phase, is_upper = divmod(k - THETA, 2)
    old_low, old_high = state[THETA + 2 * phase], state[THETA + 2 * phase + 1]
    low, high = (old_low, value) if is_upper else (value, old_high)
    # Unless the θs are order statistics, the next one is uniform between this and the top.
    total = -np.log(top - value) if k < THETA + 3 and top < np.inf else 0.0
    if move == _MOVE_THETA:
        return total - regions * np.log(high - low)
    stretch = (high - low) / (old_high - old_low)
    for i in range(regions):
        sigma = low + (state[SIGMA + phase * regions + i] - old_low) * stretch
        total -= sums[2 * phase, i] * np.log(sigma) + 0.5 * sums[2 * phase + 1, i] / sigma**2
    return total


@compiled
def _slice(
    move: int,
    k: int,
    low: float,
    high: float,
    state: np.ndarray,
    sums: np.ndarray,
    top: float,
    rng: np.random.Generator,
) -> float:
    """A slice sample that shrinks from the whole support, and so has nothing to tune."""
    current = state[k]
    level = _log_density(move, k, current, state, sums, top) + np.log(rng.random())
    for _ in range(200):
        value = low + (high - low) * rng.random()
        if low < value < high and _log_density(move, k, value, state, sums, top) > level:
            return value
        if value < current:
            low = value
        else:
            high = value
    return current


@compiled
def _draw_scales(
    state: np.ndarray, sums: np.ndarray, bottom: float, highest: float, ordered: bool, rng: np.random.Generator
) -> None:
    regions = sums.shape[1]
    top = np.inf if ordered else highest  # order statistics have a flat density, as if there were no top
    for phase in range(2):
        lower, first = THETA + 2 * phase, SIGMA + phase * regions
        smallest, largest = highest, bottom
        for k in range(first, first + regions):
            state[k] = _slice(np.int64(_MOVE_SIGMA), k, state[lower], state[lower + 1], state, sums, top, rng)
            smallest, largest = min(smallest, state[k]), max(largest, state[k])
        floor = state[lower - 1] if phase else bottom
        ceiling = highest if phase else state[lower + 2]
        move = np.int64(_MOVE_THETA)
        state[lower] = _slice(move, lower, floor, smallest, state, sums, top, rng)
        state[lower + 1] = _slice(move, lower + 1, largest, ceiling, state, sums, top, rng)
        # Carrying the SDs along with a bound is what crosses the funnel where the two bounds nearly meet.
        move = np.int64(_MOVE_THETA_AND_SIGMAS)
        for k in range(lower, lower + 2):
            low, high = state[lower], state[lower + 1]
            left, right = (floor, high) if k == lower else (low, ceiling)
            state[k] = _slice(move, k, left, right, state, sums, top, rng)
            stretch = (state[lower + 1] - state[lower]) / (high - low)
            for j in range(first, first + regions):
                state[j] = state[lower] + (state[j] - low) * stretch


@compiled
def run_chain(
    y: np.ndarray, state: np.ndarray, bottom: float, top: float, ordered: bool, sweeps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Advance `state` in place. Returns each sweep's parameters, and its probabilities for the last day."""
    days, regions = y.shape
    filtered, sums, moves = np.empty((days, regions)), np.empty((6, regions)), np.empty((2, 2))
    draws, latest = np.empty((sweeps, len(state))), np.empty((sweeps, regions))
    running = _running_sums(y)
    for sweep in range(sweeps):
        run_filter(y, state, filtered)
        for i in range(regions):
            latest[sweep, i] = filtered[days - 1, i]
        _draw_phases(running, state, filtered, sums, moves, rng)
        for phase in range(2):
            stay = rng.beta(0.5 + moves[phase, phase], 0.5 + moves[phase, 1 - phase])
            state[P00 + phase] = min(max(stay, 1e-12), 1 - 1e-12)
        rho = state[RHO] = _slice(np.int64(_MOVE_RHO), np.int64(RHO), -1.0, 1.0, state, sums, top, rng)
        for i in range(regions):
            sums[3, i] += rho * (rho * sums[5, i] - 2 * sums[4, i])  # now the residual sum of squares
        _draw_scales(state, sums, bottom, top, ordered, rng)
        for k in range(len(state)):
            draws[sweep, k] = state[k]
    return draws, latest
