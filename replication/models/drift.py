"""Relative errors in counts, split into scatter that is gone the next day and drift that stays.

Chance in reporting scatters the counts. Chance in transmission is inherited, so it makes their level drift. One
series seldom shows how much there is of each, so every mixture on a grid is weighed by its restricted likelihood.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from replication.models._support import INTERVAL

# A count with mean μ has a relative variance in proportion to 1/μ + one of these.
_OVERDISPERSIONS = np.array([0, 0.003, 0.03, 0.3])


@dataclass(frozen=True)
class Mixtures:
    """A row for each mixture: its probability, and each day's variance of scatter and of drift.

    The variances share one factor, which is `freedom` over a chi-square variable with that many degrees.
    `shifts` and `sds` are the generalised least-squares move along the design's last column, and its error.
    """

    weights: np.ndarray
    scatter: np.ndarray
    drift: np.ndarray
    freedom: int
    shifts: np.ndarray
    sds: np.ndarray

    def limits(self, drifting: bool = False) -> np.ndarray:
        """The 95% interval of the move along the design's last column; if asked, given that there is drift."""
        from scipy import optimize  # slow to load, and `breakpoint` uses this module without it

        allowed = self.drift.any(axis=1) | (not drifting)
        weights, shifts, sds = self.weights[allowed], self.shifts[allowed], self.sds[allowed]

        def quantile(share: float) -> float:
            each = shifts + sds * special.stdtrit(self.freedom, share)  # the mixture's lies among its parts'
            return optimize.brentq(
                lambda move: special.stdtr(self.freedom, (move - shifts) / sds) @ weights / weights.sum() - share,
                (each - sds).min() - 1e-9,
                (each + sds).max() + 1e-9,
            )

        return np.array([quantile(share) for share in INTERVAL])

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Series of such errors, a row each."""
        chosen = rng.choice(len(self.weights), draws, p=self.weights)
        scatter, steps = (rng.normal(0, np.sqrt(variances[chosen])) for variances in (self.scatter, self.drift))
        return (scatter + steps.cumsum(axis=1)) * np.sqrt(self.freedom / rng.chisquare(self.freedom, (draws, 1)))


def weigh(
    errors: np.ndarray, expected: np.ndarray, design: np.ndarray, prior: dict[float, float], pace: ArrayLike = 1.0
) -> Mixtures:
    """Weigh each mixture by the relative `errors` about the `expected` counts.

    Args:
        design: A column for each direction in which the fit could move, and so has absorbed the errors.
        prior: The weight of each ratio of a day's drift to its scatter, as variances.
        pace: How that ratio varies from day to day, about 1.
    """
    overdispersion, ratio = (grid.ravel() for grid in np.meshgrid(_OVERDISPERSIONS, list(prior)))
    scatter = 1 / expected + overdispersion[:, None]
    drift = ratio[:, None] * scatter * np.asarray(pace) * (np.arange(len(errors)) > 0)
    # A Kalman filter for the drifting level turns each column into independent surprises.
    columns = np.column_stack([design, errors])
    level, doubt = np.zeros((len(ratio), columns.shape[1])), np.zeros(len(ratio))
    surprises, log_variances = np.empty((len(ratio), *columns.shape)), np.zeros(len(ratio))
    for day, row in enumerate(columns):
        doubt = doubt + drift[:, day]
        variance = doubt + scatter[:, day]
        surprises[:, day] = (row - level) / np.sqrt(variance)[:, None]
        level += (doubt / variance)[:, None] * (row - level)
        doubt, log_variances = doubt * scatter[:, day] / variance, log_variances + np.log(variance)
    triangle = np.asarray(np.linalg.qr(surprises, mode="r"))
    diagonal = np.abs(np.diagonal(triangle, axis1=1, axis2=2)).clip(1e-12)
    freedom = len(errors) - design.shape[1]
    evidence = -log_variances / 2 - np.log(diagonal[:, :-1]).sum(axis=1) - freedom * np.log(diagonal[:, -1])
    weights = special.softmax(evidence + np.log(np.repeat(list(prior.values()), len(_OVERDISPERSIONS)))).clip(1e-200)
    scale = diagonal[:, -1:] ** 2 / freedom
    shifts = triangle[:, -2, -1] * np.sign(triangle[:, -2, -2]) / diagonal[:, -2]
    return Mixtures(weights, scale * scatter, scale * drift, freedom, shifts, np.sqrt(scale[:, 0]) / diagonal[:, -2])
