"""The SIHR model with negative binomial onsets, by importance sampling about the posterior's mode."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

from replication.models import sihr
from replication.models._support import require

__all__ = ["sample"]

_LOG_SIZE_PRIOR = (np.log(10.0), 2.0)  # mean and SD: from wild overdispersion to nearly Poisson


def sample(data: sihr.Outbreak, window: tuple[int, int], draws: int = 1000, seed: int = 0) -> pd.DataFrame:
    """Posterior draws of `beta`, `delta` and `size`; a count with mean λ has variance λ + λ²/size."""
    x, steps = data.onsets, sihr.reduced_days(len(data.onsets), window)

    def log_density(point: np.ndarray) -> np.ndarray:
        log_beta, logit_delta, log_size = np.atleast_2d(point).T[:, :, None]
        log_delta, size = special.log_expit(logit_delta), np.exp(log_size)
        log_mean = log_beta + steps * log_delta + np.log(data.exposure)
        ways = special.gammaln(x + size) - special.gammaln(size)
        likelihood = ways + size * log_size + x * log_mean - (x + size) * np.log(size + np.exp(log_mean))
        prior = sihr.PRIOR_SHAPE * log_beta - sihr.PRIOR_RATE * np.exp(log_beta)
        prior += log_delta + special.log_expit(-logit_delta)
        prior -= ((log_size - _LOG_SIZE_PRIOR[0]) / _LOG_SIZE_PRIOR[1]) ** 2 / 2
        return likelihood.sum(axis=1) + prior[:, 0]

    def loss(point: np.ndarray) -> float:
        return -log_density(point)[0]

    poisson = sihr.posterior(data, window)
    start = [np.log(poisson.rate()), special.logit(poisson.delta), _LOG_SIZE_PRIOR[0]]
    mode = optimize.minimize(loss, start, method="Nelder-Mead").x
    rng = np.random.default_rng(seed)
    proposal = stats.multivariate_t(mode, np.linalg.inv(approx_hess(mode, loss)), df=6, seed=rng)
    points = proposal.rvs(4 * draws)
    weights = special.softmax(log_density(points) - proposal.logpdf(points))
    require(1 / (weights @ weights) > draws / 2, "The posterior is too irregular for importance sampling.")
    log_beta, logit_delta, log_size = points[rng.choice(len(points), draws, p=weights)].T
    return pd.DataFrame({"beta": np.exp(log_beta), "delta": special.expit(logit_delta), "size": np.exp(log_size)})
