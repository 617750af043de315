"""Compiled core of the daily SIR recursion: paths, least squares and the search over break days.

`lasts` holds the last day of each rate's segment, so one kernel serves no break, one or two.
"""

import numpy as np

from replication.models._support import compiled

MAX_ITERATIONS = 200


@compiled
def path(betas: np.ndarray, lasts: np.ndarray, gamma: float, population: float, start: float, days: int) -> np.ndarray:
    infected = np.empty(days)
    infected[0] = start
    susceptible = population - start
    segment = 0
    for day in range(1, days):
        while segment < len(lasts) and day > lasts[segment]:
            segment += 1
        new = min(betas[segment] * infected[day - 1] / population, 1.0) * susceptible
        susceptible -= new
        infected[day] = infected[day - 1] * (1 - gamma) + new
    return infected


@compiled
def _normal_equations(
    observed: np.ndarray, first: int, second: int, b0: float, b1: float, b2: float, gamma: float, size: float
) -> tuple[float, ...]:
    """The SSE, J'r and the upper triangle of J'J, with exact derivatives carried through the recursion.

    The three rates are spelled out as scalars, which keeps the whole loop in registers.
    """
    infected, share = observed[0], 1 - observed[0] / size
    i0 = i1 = i2 = s0 = s1 = s2 = 0.0
    sse = g0 = g1 = g2 = h00 = h01 = h02 = h11 = h12 = h22 = 0.0
    stay, per_head = 1 - gamma, 1 / size
    for day in range(1, len(observed)):
        early, late = day <= first, day > second
        beta = b0 if early else b2 if late else b1
        contacts = infected * share
        n0 = beta * (i0 * share + infected * s0) + (contacts if early else 0.0)
        n1 = beta * (i1 * share + infected * s1) + (0.0 if early or late else contacts)
        n2 = beta * (i2 * share + infected * s2) + (contacts if late else 0.0)
        i0, i1, i2 = stay * i0 + n0, stay * i1 + n1, stay * i2 + n2
        s0, s1, s2 = s0 - n0 * per_head, s1 - n1 * per_head, s2 - n2 * per_head
        infected = stay * infected + beta * contacts
        share -= beta * contacts * per_head
        if share < 0:
            sse = np.inf
            break
        error = observed[day] - infected
        sse += error * error
        g0, g1, g2 = g0 + i0 * error, g1 + i1 * error, g2 + i2 * error
        h00, h01, h02 = h00 + i0 * i0, h01 + i0 * i1, h02 + i0 * i2
        h11, h12, h22 = h11 + i1 * i1, h12 + i1 * i2, h22 + i2 * i2
    return sse, g0, g1, g2, h00, h01, h02, h11, h12, h22


@compiled
def _step(terms: tuple[float, ...], b0: float, b1: float, b2: float, damping: float) -> tuple[float, ...]:
    """A damped Gauss–Newton step, and the fall in SSE that it promises."""
    _, g0, g1, g2, h00, h01, h02, h11, h12, h22 = terms
    # A rate stays put if its segment is empty, or if it is zero and the step would push it lower.
    h00 = np.inf if h00 == 0 or (b0 == 0 and g0 < 0) else h00 * (1 + damping)
    h11 = np.inf if h11 == 0 or (b1 == 0 and g1 < 0) else h11 * (1 + damping)
    h22 = np.inf if h22 == 0 or (b2 == 0 and g2 < 0) else h22 * (1 + damping)
    l1, l2 = h01 / h00, h02 / h00
    m11, m12, r1 = h11 - l1 * h01, h12 - l1 * h02, g1 - l1 * g0
    d2 = (g2 - l2 * g0 - m12 / m11 * r1) / (h22 - l2 * h02 - m12 / m11 * m12)
    d1 = (r1 - m12 * d2) / m11
    d0 = (g0 - h01 * d1 - h02 * d2) / h00
    return max(b0 + d0, 0.0), max(b1 + d1, 0.0), max(b2 + d2, 0.0), d0 * g0 + d1 * g1 + d2 * g2


@compiled
def _descend(
    observed: np.ndarray, first: int, second: int, start: np.ndarray, gamma: float, size: float, tol: float
) -> tuple[float, float, float, float, float]:
    """Levenberg–Marquardt from `start`: the three rates, the SSE, and 1 if it converged."""
    b0, b1, b2 = start[0], start[1], start[2]
    terms = _normal_equations(observed, first, second, b0, b1, b2, gamma, size)
    damping = 1e-9
    for _ in range(MAX_ITERATIONS):
        if not np.isfinite(terms[0]):
            break
        c0, c1, c2, promised = _step(terms, b0, b1, b2, damping)
        if promised <= tol * terms[0] + 1e-12:
            return b0, b1, b2, terms[0], 1.0
        trial = _normal_equations(observed, first, second, c0, c1, c2, gamma, size)
        if trial[0] < terms[0]:
            b0, b1, b2, terms, damping = c0, c1, c2, trial, damping / 5
        else:
            damping = max(damping * 10, 1e-3)
    return b0, b1, b2, terms[0], 0.0


@compiled
def search(observed: np.ndarray, candidates: np.ndarray, gamma: float, size: float, tol: float) -> np.ndarray:
    """For each row (first, second) of break days: the three best rates, their SSE, and 1 if converged.

    Each fit starts from the better of its neighbour's answer and the line through its segments' ends.
    The best candidate is then refitted from both, to full precision.
    """
    last = len(observed) - 1
    logs = np.log(np.maximum(observed, 0.5))
    results = np.empty((len(candidates), 5))
    through_ends = np.empty((len(candidates), 3))
    for row in range(len(candidates)):
        first, second = candidates[row, 0], candidates[row, 1]
        knots = (0, first, second, last)
        for k in range(3):
            slope = (logs[knots[k + 1]] - logs[knots[k]]) / max(knots[k + 1] - knots[k], 1)
            through_ends[row, k] = max(gamma + np.expm1(slope), 0.0)
        a, b = through_ends[row], results[row - 1] if row else through_ends[row]
        sse_a = _normal_equations(observed, first, second, a[0], a[1], a[2], gamma, size)[0]
        sse_b = _normal_equations(observed, first, second, b[0], b[1], b[2], gamma, size)[0]
        found = _descend(observed, first, second, b if sse_b < sse_a else a, gamma, size, tol)
        for k in range(5):
            results[row, k] = found[k]
    best = 0
    for row in range(len(candidates)):
        if results[row, 3] < results[best, 3]:
            best = row
    for start in (results[best], through_ends[best]):
        found = _descend(observed, candidates[best, 0], candidates[best, 1], start, gamma, size, 1e-13)
        if found[3] <= results[best, 3]:
            for k in range(5):
                results[best, k] = found[k]
    return results
