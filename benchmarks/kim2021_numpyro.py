"""The smallest bulk ESS a second, beside NumPyro's NUTS with the phases summed out and a non-centred prior."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median

from benchmarks.measure import agree, report, timed
from replication.models import phases
from replication.papers import kim2021

numpyro.set_host_device_count(phases.CHAINS)
numpyro.enable_x64()
Y = kim2021.changes(kim2021.regional_totals())


def model(y: jax.Array, lag: jax.Array) -> None:
    p00, p11 = (numpyro.sample(name, dist.Beta(0.5, 0.5)) for name in ("p00", "p11"))
    rho = numpyro.sample("rho", dist.Uniform(-1, 1))
    shares = numpyro.sample("shares", dist.Uniform().expand([4]))
    positions = numpyro.sample("positions", dist.Uniform().expand([2, y.shape[1]]))
    theta = kim2021.UPPER - (kim2021.UPPER - kim2021.LOWER) * jnp.cumprod(1 - shares)
    sigma = theta[::2, None] + (theta[1::2] - theta[::2])[:, None] * positions
    numpyro.deterministic("all", jnp.concatenate([jnp.stack([p00, p11, rho]), theta, sigma.ravel()]))
    quiet, epidemic = dist.Normal(0, sigma[0]).log_prob(y), dist.Normal(rho * lag, sigma[1]).log_prob(y)
    top = jax.lax.stop_gradient(jnp.maximum(quiet, epidemic))

    def day(ahead: jax.Array, densities: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        total = (1 - ahead) * densities[0] + ahead * densities[1]
        now = ahead * densities[1] / total
        return now * p11 + (1 - now) * (1 - p00), total

    _, totals = jax.lax.scan(day, jnp.full(y.shape[1], 0.5), (jnp.exp(quiet - top), jnp.exp(epidemic - top)))
    numpyro.factor("y", (jnp.log(totals) + top).sum())


def peer() -> np.ndarray:
    sampler = MCMC(
        NUTS(model, init_strategy=init_to_median),
        num_warmup=500,
        num_samples=2000,
        num_chains=phases.CHAINS,
        progress_bar=False,
    )
    sampler.run(jax.random.key(0), Y.to_numpy(), Y.shift(fill_value=0).to_numpy())
    return np.asarray(sampler.get_samples(group_by_chain=True)["all"])


ours, our_time = timed(lambda: phases.fit(Y, kim2021.LOWER, kim2021.UPPER), 3)
theirs, their_time = timed(peer, 1, warm=False)
samples, diagnostics = ours.samples(), phases.diagnose(theirs)
agree(samples.mean(), theirs.mean(axis=(0, 1)), samples.std(), 0.3, "posterior SDs")
print(f"  Ours: ESS {ours.diagnostics.ess.min():.0f} in {our_time:.1f} s, R-hat {ours.diagnostics.rhat.max():.3f}.")
print(f"  Peer: ESS {diagnostics.ess.min():.0f} in {their_time:.1f} s, R-hat {diagnostics.rhat.max():.3f}.")
report(ours.diagnostics.ess.min() / our_time, diagnostics.ess.min() / their_time, "ESS a second", 10, True)
