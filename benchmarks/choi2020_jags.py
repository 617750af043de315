"""One posterior with its intervals and scores, beside JAGS at the paper's settings."""

from benchmarks.measure import agree, report, run_jags, timed
from replication.models import sihr
from replication.papers import choi2020

MODEL = """model {
  for (t in 1:length(x)) { x[t] ~ dpois(beta * pow(delta, h[t]) * exposure[t]) }
  beta ~ dgamma(0.1, 0.1)
  delta ~ dbeta(1, 1)
}"""
DATA = choi2020.imputed_outbreak(choi2020.reports().A, seed=0)
WINDOW = choi2020.window(choi2020.T1, choi2020.T2)


def summarised() -> sihr.Posterior:
    fit = sihr.posterior(DATA, WINDOW)
    fit.rate_interval(), fit.delta_interval(), fit.scores()
    return fit


ours, our_time = timed(summarised, 101)
given = {"x": DATA.onsets, "h": ours.steps, "exposure": DATA.exposure}
theirs = run_jags(
    MODEL, given, {"beta": 1, "delta": 0.5}, ["beta", "delta"], chains=2, burn=10_000, keep=10_000, thin=10
)
agree([ours.rate(), ours.delta], theirs["means"], [draws.std() for draws in ours.sample(4000)], 0.05, "posterior SDs")
report(our_time, theirs["compile"] + theirs["sample"], "s", 1000)
