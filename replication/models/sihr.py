"""The Bayesian SIHR model of Choi et al. (2020), solved by quadrature.

Onsets are Poisson with mean β·δ^h·E, where E = I·S/N on the day before and h counts the reduced days so
far. Given δ the posterior of β is a gamma distribution, so only δ needs a grid, and no chain is run.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from replication.models._support import INTERVAL, counts, require

__all__ = [
    "Outbreak",
    "Posterior",
    "dispersed_windows",
    "forecast",
    "outbreak",
    "posterior",
    "window_posterior",
]

PRIOR_SHAPE = PRIOR_RATE = 0.1  # of β; δ is uniform on (0, 1)
_NEGLIGIBLE = 20.0  # log density below the mode


@dataclass(frozen=True)
class Outbreak:
    """Onsets, with the `exposure` E behind each day's count and the state after the last day."""

    onsets: np.ndarray
    exposure: np.ndarray
    infectious: float
    susceptible: float
    population: float
    isolation_rate: float


def outbreak(
    onsets: ArrayLike, population: float, isolation_rate: float, infectious: float = 1.0, earlier: float = 0.0
) -> Outbreak:
    """Run the compartments on observed onsets, from `infectious` people and `earlier` past cases."""
    new = counts(onsets, "onsets", 3)
    require(0 < isolation_rate <= 1, "The isolation rate must be above 0 and at most 1 a day.")
    require(infectious > 0, "Someone must be infectious before the first day.")
    susceptible = population - infectious - earlier
    require(new.sum() < susceptible < np.inf, f"The population ({population:,.0f}) must exceed all cases.")
    exposure = np.empty(len(new))
    for day, count in enumerate(new.tolist()):
        exposure[day] = max(infectious * susceptible / population, 1e-12)
        infectious = (1 - isolation_rate) * infectious + count
        susceptible -= count
    return Outbreak(new, exposure, infectious, susceptible, population, isolation_rate)


def reduced_days(days: int, window: tuple[int, int] | None) -> np.ndarray:
    """h for each day. The window holds the first and the last day on which the rate falls."""
    if window is None:
        return np.zeros(days, dtype=int)
    first, last = window
    return (np.arange(days) - first + 1).clip(0, last - first + 1)


@dataclass(frozen=True)
class Posterior:
    """On each point of `deltas`, which has probability `weights`, β is Gamma(`shape`, `rates`)."""

    data: Outbreak
    window: tuple[int, int] | None
    deltas: np.ndarray
    weights: np.ndarray
    shape: float
    rates: np.ndarray

    @property
    def steps(self) -> np.ndarray:
        return reduced_days(len(self.data.onsets), self.window)

    def rate(self, steps: int = 0) -> float:
        """The posterior mean of β·δ^steps: β by default, and the final rate at `steps[-1]`."""
        return float(self.weights @ (self.shape / self.rates * self.deltas**steps))

    def rate_interval(self, steps: int = 0) -> tuple[float, float]:
        """The 95% credible interval of β·δ^steps."""
        rates = self.rates / (self.deltas**steps).clip(1e-200)

        def quantile(level: float) -> float:
            def excess(log_rate: float) -> float:
                return self.weights @ special.gammainc(self.shape, rates * np.exp(log_rate)) - level

            ends = np.log(special.gammaincinv(self.shape, level) / np.array([rates.max(), rates.min()]))
            return float(np.exp(optimize.brentq(excess, ends[0] - 1e-3, ends[1] + 1e-3, xtol=1e-8)))

        return quantile(INTERVAL[0]), quantile(INTERVAL[1])

    @property
    def delta(self) -> float:
        """The posterior mean of δ."""
        return float(self.weights @ self.deltas)

    def delta_interval(self) -> tuple[float, float]:
        """The 95% credible interval of δ."""
        lower, upper = np.interp(INTERVAL, self.weights.cumsum() - self.weights / 2, self.deltas).tolist()
        return lower, upper

    def fitted(self) -> np.ndarray:
        """The posterior mean of each day's expected onsets."""
        steps = self.steps
        by_step = (self.weights * self.shape / self.rates) @ np.vander(self.deltas, steps[-1] + 1, True)
        return by_step[steps] * self.data.exposure

    def pearson_dispersion(self) -> float:
        """The variance of the onsets about the fit, relative to a Poisson count's."""
        expected = self.fitted()
        return float(((self.data.onsets - expected) ** 2 / expected).sum() / (len(expected) - 2))

    def scores(self) -> dict[str, float]:
        """In-sample `mspe`, and `pd` and `dic` from the full Poisson deviance."""
        x, steps, fitted = self.data.onsets, self.steps, self.fitted()
        constant = x @ np.log(self.data.exposure) - special.gammaln(x + 1).sum()
        log_beta = special.digamma(self.shape) - self.weights @ np.log(self.rates)
        log_delta = self.weights @ np.log(self.deltas)
        mean_deviance = -2 * (constant + x.sum() * log_beta + (x @ steps) * log_delta - fitted.sum())
        plug_in = self.rate() * self.delta**steps * self.data.exposure
        penalty = mean_deviance + 2 * (special.xlogy(x, plug_in) - plug_in - special.gammaln(x + 1)).sum()
        mspe = np.mean((x - fitted) ** 2)
        return {"mspe": float(mspe), "pd": float(penalty), "dic": float(mean_deviance + penalty)}

    def sample(self, draws: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Independent draws of β and δ."""
        rng = np.random.default_rng(seed)
        points = rng.choice(len(self.deltas), draws, p=self.weights)
        return rng.gamma(self.shape, 1 / self.rates[points]), self.deltas[points]


def _grids(
    shape: float, reductions: np.ndarray, exposure_by_step: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each row's window: a grid zoomed onto δ's mass, β's rates on it, and each cell's log mass."""
    low, width = np.zeros((len(reductions), 1)), np.ones((len(reductions), 1))
    middles = (np.arange(points) + 0.5) / points
    while True:
        deltas = low + width * middles
        rates = np.zeros_like(deltas)
        for exposure in exposure_by_step.T[::-1]:
            rates *= deltas
            rates += exposure[:, None]
        rates += PRIOR_RATE
        log_mass = reductions[:, None] * np.log(deltas) - shape * np.log(rates) + np.log(width / points)
        matters = log_mass > log_mass.max(axis=1, keepdims=True) - _NEGLIGIBLE
        zoom = (matters.sum(axis=1, keepdims=True) < points / 2) & (width > 1e-10)
        if not zoom.any():
            return deltas, rates, log_mass
        # The density has one mode, so its mass lies within a cell of the points that matter.
        left = (matters.argmax(axis=1)[:, None] - 1).clip(0) / points
        right = 1 - (matters[:, ::-1].argmax(axis=1)[:, None] - 1).clip(0) / points
        low, width = np.where(zoom, low + width * left, low), np.where(zoom, width * (right - left), width)


def posterior(data: Outbreak, window: tuple[int, int] | None, dispersion: float = 1.0) -> Posterior:
    """The posterior for a given window of falling transmission, or for a constant rate if it is None.

    A `dispersion` above 1 divides the log likelihood, as in a quasi-Poisson fit.
    """
    days = len(data.onsets)
    require(window is None or 0 <= window[0] <= window[1] < days, "T1 and T2 must be in order, in the data.")
    x, exposure, steps = data.onsets / dispersion, data.exposure / dispersion, reduced_days(days, window)
    shape = PRIOR_SHAPE + x.sum()
    deltas, rates, log_mass = _grids(shape, np.array([x @ steps]), np.bincount(steps, exposure)[None], 256)
    return Posterior(data, window, deltas[0], special.softmax(log_mass[0]), shape, rates[0])


def window_posterior(
    data: Outbreak,
    dispersion: float = 1.0,
    max_days: int = 60,
    first: int | None = None,
    last: int | None = None,
) -> np.ndarray:
    """The probability of each window, indexed by its first day and by its length less one.

    The prior is uniform over windows that start after day 0, last at most `max_days`, and agree with
    `first` and `last` where these are given.
    """
    x, exposure = data.onsets / dispersion, data.exposure / dispersion
    days = len(x)
    before, after = exposure.cumsum() - exposure, exposure[::-1].cumsum()[::-1]
    later_onsets = x[::-1].cumsum()[::-1]
    evidence = np.full((days, min(max_days, days - 1)), -np.inf)
    for length in range(1, evidence.shape[1] + 1):
        inside = np.arange(1, days - length + 1)[:, None] + np.arange(length)
        for end, given in ((0, first), (-1, last)):
            inside = inside if given is None else inside[inside[:, end] == given]
        by_step = np.column_stack([before[inside[:, 0]], exposure[inside[:, :-1]], after[inside[:, -1]]])
        log_mass = _grids(PRIOR_SHAPE + x.sum(), later_onsets[inside].sum(axis=1), by_step, 48)[2]
        evidence[inside[:, 0], length - 1] = np.logaddexp.reduce(log_mass, axis=1)
    return special.softmax(evidence)


def dispersed_windows(
    data: Outbreak, max_days: int = 60, first: int | None = None, last: int | None = None
) -> tuple[np.ndarray, float]:
    """:func:`window_posterior` scaled by the Pearson dispersion of the best window, and that dispersion."""
    poisson = window_posterior(data, 1.0, max_days, first, last)
    start, extra = divmod(int(poisson.argmax()), poisson.shape[1])
    dispersion = max(posterior(data, (start, start + extra)).pearson_dispersion(), 1.0)
    return window_posterior(data, dispersion, max_days, first, last), dispersion


def forecast(fit: Posterior, days: int, draws: int = 1000, seed: int = 0) -> np.ndarray:
    """Predictive paths of onsets for the days after the data, a row each, at the final rate."""
    betas, deltas = fit.sample(draws, seed)
    rng, data = np.random.default_rng([seed, 1]), fit.data
    rates = betas * deltas ** fit.steps[-1]
    infectious, susceptible = np.full(draws, data.infectious), np.full(draws, data.susceptible)
    paths = np.empty((draws, days))
    for day in range(days):
        new = np.minimum(rng.poisson(rates * infectious * susceptible / data.population), susceptible)
        infectious = (1 - data.isolation_rate) * infectious + new
        susceptible = susceptible - new
        paths[:, day] = new
    return paths
