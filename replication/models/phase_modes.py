"""Weigh chains of the phase model that have settled in different modes."""

import numpy as np
from scipy import stats

from replication.models._phase_kernel import P00, P11, RHO, SIGMA, THETA


def log_likelihood(y: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Of Y, with the phases summed out, for each row of parameters."""
    p00, p11, rho = (states[:, [k]] for k in (P00, P11, RHO))
    quiet_sd, epidemic_sd = np.split(states[:, SIGMA:], 2, axis=1)
    lagged = np.vstack([np.zeros_like(y[:1]), y[:-1]])
    quiet = stats.norm.logpdf(y[:, None], 0, quiet_sd)
    epidemic = stats.norm.logpdf(y[:, None], rho * lagged[:, None], epidemic_sd)
    ahead, total = np.full_like(quiet_sd, 0.5), np.zeros_like(quiet_sd)
    for if_quiet, if_epidemic in zip(quiet, epidemic, strict=True):
        day = np.logaddexp(np.log1p(-ahead) + if_quiet, np.log(ahead) + if_epidemic)
        now = ahead * np.exp(if_epidemic - day)
        ahead, total = now * p11 + (1 - now) * (1 - p00), total + day
    return total.sum(axis=1)


def log_mass(y: np.ndarray, chain: np.ndarray) -> float:
    """The log posterior mass about one chain, up to a constant, by Laplace's method: its height times its volume.

    The θs have the flat prior of order statistics.
    """
    states = chain[:: max(len(chain) // 100, 1)]
    widths = np.diff(states[:, THETA:SIGMA])[:, ::2]
    prior = stats.beta.logpdf(states[:, [P00, P11]], 0.5, 0.5).sum(axis=1) - y.shape[1] * np.log(widths).sum(axis=1)
    return float((log_likelihood(y, states) + prior).mean() + np.linalg.slogdet(np.cov(chain.T))[1] / 2)
