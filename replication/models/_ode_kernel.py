"""Compiled Taylor-series integrator for any compartment model made of flows.

A flow is a row (source, target, contact). It moves rate·source people a day, or rate·source·contact/N if
it has a contact. −1 stands for no target or no contact. Such equations are polynomial, so the Taylor
coefficients follow from a recurrence, and one high-order step often spans several days.
"""

import numpy as np

from replication.models._support import compiled

ORDER = 16  # even
TOLERANCE = 1e-11
MAX_STEPS_A_DAY = 40  # beyond this the rates are absurd, and the solution is left as NaN


@compiled
def solve(flows: np.ndarray, rates: np.ndarray, size: float, initial: np.ndarray, days: int) -> np.ndarray:
    """The state on days 0 to `days` − 1, a row each."""
    width = len(initial)
    states = np.full((days, width), np.nan)
    series = np.empty((width, ORDER + 1))
    # The coefficient being built, with a spare last place to take what flows to no target.
    gains = np.zeros(width + 1)
    for c in range(width):
        states[0, c] = series[c, 0] = initial[c]
    time, day, per_head = 0.0, 1, 1 / size
    for _ in range(MAX_STEPS_A_DAY * days):
        for k in range(ORDER):
            for f in range(len(flows)):
                source, contact = np.uint64(flows[f, 0]), flows[f, 2]
                moved = series[source, k]
                if contact >= 0:
                    moved = 0.0
                    for j in range(k + 1):
                        moved += series[source, j] * series[np.uint64(contact), np.uint64(k - j)]
                    moved *= per_head
                moved *= rates[f]
                gains[source] -= moved
                gains[flows[f, 1]] += moved
            share = 1 / (k + 1)
            for c in range(width):
                series[c, k + 1], gains[c] = gains[c] * share, 0.0
        highest = 1e-300
        for c in range(width):
            highest += (abs(series[c, ORDER]) + abs(series[c, ORDER - 1]) / ORDER) / (abs(series[c, 0]) + 1e-2)
        if not np.isfinite(highest):
            break
        step = min((TOLERANCE / highest) ** (1 / ORDER), 16.0)
        while day < days and day <= time + step:
            for c in range(width):
                states[day, c] = _polynomial(series, c, day - time)
            day += 1
        if day == days:
            break
        for c in range(width):
            series[c, 0] = _polynomial(series, c, step)
        time += step
    return states


@compiled
def _polynomial(series: np.ndarray, row: int, at: float) -> float:
    """Horner's rule on the even and the odd terms, which the processor can run side by side."""
    even, odd, square = series[row, ORDER], 0.0, at * at
    for k in range(ORDER - 2, -1, -2):
        even, odd = even * square + series[row, k], odd * square + series[row, k + 1]
    return even + at * odd
