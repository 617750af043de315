"""The delay model on Korea's reports: the smallest bulk ESS a second, beside NumPyro's NUTS."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median
from scipy import stats

from benchmarks.measure import agree, report, timed
from replication.models import phases, sihr_delayed, weekdays
from replication.papers.choi2020 import DELAY, ISOLATION_RATE, POPULATION, reports

numpyro.set_host_device_count(4)
numpyro.enable_x64()
Y = reports().A.to_numpy(float)
CDF = stats.gamma(DELAY[0] ** 2 / DELAY[1], scale=DELAY[1] / DELAY[0]).cdf(np.arange(60))
SHARES = np.diff(CDF[: (CDF > 0.999).argmax() + 1])
WEEKLY = np.resize(weekdays.factors(Y), len(Y))
NAMES = ["r_before", "r_after", "t1", "t2"]


def model() -> None:
    """Without the depletion of susceptibles, which is 0.02% here."""
    before = numpyro.sample("r_before", dist.LogNormal(np.log(2.5), 0.75))
    share = numpyro.sample("share", dist.Uniform())
    t1 = numpyro.sample("t1", dist.Uniform(-14, len(Y) - 1))
    room = jnp.minimum(59, len(Y) - 1 - t1)
    length = 1 + room * numpyro.sample("length", dist.Uniform())
    numpyro.factor("flat_in_both_dates", jnp.log(room))
    numpyro.deterministic("r_after", before * share)
    numpyro.deterministic("t2", t1 + length - 1)
    linear, quadratic, drift = numpyro.sample("variances", dist.LogNormal(np.log([0.1, 0.005, 0.02]), 2.5))

    days = jnp.arange(1 - len(SHARES), len(Y))
    rate = ISOLATION_RATE * before * share ** jnp.clip((days - t1 + 1) / length, 0, 1)
    new = rate / (1 - ISOLATION_RATE + rate)
    path = jnp.convolve(new * jnp.exp(jnp.log(1 - ISOLATION_RATE + rate).cumsum()), SHARES, "valid")

    def day(state: tuple, today: tuple) -> tuple:
        (level, doubt), (count, expected, new, weekday) = state, today
        mean = level * expected * weekday + 1e-3
        doubt += new**2 * ((1 + linear) / (level * expected + 1) + drift)
        excess = doubt + linear / mean + quadratic
        gain = doubt / (excess + 1 / mean)
        return (level * (1 + gain * (count / mean - 1)), doubt * (1 - gain)), (mean, excess)

    start = (Y[0] + 0.5) / path[0] / WEEKLY[0], (1 + linear) / (Y[0] + 0.5) + quadratic
    _, (mean, excess) = jax.lax.scan(day, start, (Y[1:], path[1:], new[len(SHARES) :], WEEKLY[1:]))
    numpyro.sample("y", dist.NegativeBinomial2(mean, 1 / excess), obs=Y[1:])


def peer() -> np.ndarray:
    kernel = NUTS(model, init_strategy=init_to_median)
    sampler = MCMC(kernel, num_warmup=500, num_samples=1000, num_chains=4, progress_bar=False)
    sampler.run(jax.random.key(0))
    return np.stack([np.asarray(sampler.get_samples(group_by_chain=True)[name]) for name in NAMES], axis=-1)


theirs, their_time = timed(peer, 1, warm=False)
their_ess = phases.diagnose(theirs).ess.min()
fit, our_time = timed(lambda: sihr_delayed.fit(Y, POPULATION, ISOLATION_RATE, DELAY, min_ess=their_ess), 3)
ours = fit.draws[NAMES]
our_ess = phases.diagnose(ours.to_numpy().reshape(16, -1, len(NAMES))).ess.min()
agree(ours.mean(), theirs.mean(axis=(0, 1)), ours.std(), 0.2, "posterior SDs")
print(f"  Ours: ESS {our_ess:.0f} in {our_time:.2f} s. Peer: ESS {their_ess:.0f} in {their_time:.1f} s.")
report(our_ess / our_time, their_ess / their_time, "ESS a second", 20, True)
