"""Compiled Taylor-series integrator for any compartment model made of flows.

A flow is a row (source, target, contact). It moves rate·source people a day, or rate·source·contact/N if
it has a contact. −1 stands for no target or no contact. Such equations are polynomial, so the Taylor
coefficients follow from a recurrence, and one high-order step often spans several days.
"""

import numpy as np

from replication.models._support import compiled

ORDER = 16
TOLERANCE = 1e-13
MAX_STEPS_A_DAY = 40  # beyond this the rates are absurd, and the solution is left as NaN


@compiled
def solve(flows: np.ndarray, rates: np.ndarray, size: float, initial: np.ndarray, days: int) -> np.ndarray:
    """The state on days 0 to `days` − 1, a row each."""
    width = len(initial)
    states = np.full((days, width), np.nan)
    series = np.empty((width, ORDER + 1))
    for c in range(width):
        states[0, c] = series[c, 0] = initial[c]
    time, day = 0.0, 1
    for _ in range(MAX_STEPS_A_DAY * days):
        for k in range(ORDER):
            for c in range(width):
                series[c, k + 1] = 0.0
            for f in range(len(flows)):
                source, target, contact = flows[f, 0], flows[f, 1], flows[f, 2]
                moved, factor = series[source, k], rates[f] / (k + 1)
                if contact >= 0:
                    moved, factor = 0.0, factor / size
                    for j in range(k + 1):
                        moved += series[source, j] * series[contact, k - j]
                moved *= factor
                series[source, k + 1] -= moved
                if target >= 0:
                    series[target, k + 1] += moved
        highest = 1e-300
        for c in range(width):
            highest += (abs(series[c, ORDER]) + abs(series[c, ORDER - 1]) / ORDER) / (abs(series[c, 0]) + 1e-2)
        if not np.isfinite(highest):
            break
        step = min((TOLERANCE / highest) ** (1 / ORDER), 16.0)
        while day < days and day <= time + step:
            for c in range(width):
                states[day, c] = _horner(series, c, day - time)
            day += 1
        if day == days:
            break
        for c in range(width):
            series[c, 0] = _horner(series, c, step)
        time += step
    return states


@compiled
def _horner(series: np.ndarray, row: int, at: float) -> float:
    value = 0.0
    for k in range(ORDER, -1, -1):
        value = value * at + series[row, k]
    return value
