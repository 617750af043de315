"""The time for one sweep on one core, beside JAGS. Its minutes of compiling are not counted."""

from benchmarks.measure import agree, report, run_jags, timed
from replication.models import phases
from replication.papers import kim2021

MODEL = """model {
  p00 ~ dbeta(0.5, 0.5)
  p11 ~ dbeta(0.5, 0.5)
  rho ~ dunif(-1, 1)
  theta1 ~ dunif(a, b)
  theta2 ~ dunif(theta1, b)
  theta3 ~ dunif(theta2, b)
  theta4 ~ dunif(theta3, b)
  for (i in 1:regions) {
    sigma0[i] ~ dunif(theta1, theta2)
    sigma1[i] ~ dunif(theta3, theta4)
    tau[i, 1] <- pow(sigma0[i], -2)
    tau[i, 2] <- pow(sigma1[i], -2)
    z[1, i] ~ dbern(0.5)
    for (t in 2:days) { z[t, i] ~ dbern(ifelse(z[t - 1, i] == 1, p11, 1 - p00)) }
    for (t in 1:days) { y[t, i] ~ dnorm(z[t, i] * rho * lag[t, i], tau[i, z[t, i] + 1]) }
  }
}"""
SWEEPS, WARMUP, JAGS_BURN, JAGS_KEEP = 10_000, 500, 500, 2000
Y = kim2021.changes(kim2021.regional_totals())

ours, our_time = timed(lambda: phases.fit(Y, kim2021.LOWER, kim2021.UPPER, SWEEPS, WARMUP, workers=1), 3)
data = {"y": Y, "lag": Y.shift(fill_value=0), "days": len(Y), "regions": 17, "a": kim2021.LOWER, "b": kim2021.UPPER}
# From a rough start JAGS does not converge in a run this short, so it starts from one of our draws.
# The check is then that it stays there; the NumPyro benchmark is the independent one.
draw = ours.samples().iloc[-1]
inits = dict(draw[list(phases.SHARED)]) | {name: draw.filter(like=name).to_numpy() for name in ("sigma0", "sigma1")}
inits["z"] = (ours.smoothed > 0.5).astype(int)
theirs = run_jags(MODEL, data, inits, list(phases.SHARED), chains=1, burn=JAGS_BURN, keep=JAGS_KEEP, thin=1)
samples = ours.samples()[list(phases.SHARED)]
print("  Gaps in SDs:", ((samples.mean() - theirs["means"]) / samples.std()).round(2).to_dict())
# One short chain of JAGS has few effective draws, so the limit is loose.
agree(samples.mean(), theirs["means"], samples.std(), 1, "posterior SDs")
print(f"  JAGS compiled for {theirs['compile']:.0f} s.")
per_sweep = our_time / (phases.CHAINS * (SWEEPS + WARMUP))
report(1e3 * per_sweep, 1e3 * theirs["sample"] / (JAGS_BURN + JAGS_KEEP), "ms a sweep", 250)
