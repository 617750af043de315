"""Controls: epidemics of Korea's size in which Choi et al. are right, and what our procedures make of them."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from replication import simulate
from replication.memo import remembered
from replication.models import sihr, sihr_delayed
from replication.models._support import INTERVAL, in_threads
from replication.papers import choi2020
from replication.papers.choi2020 import DAYS, FIRST_REPORT, LAST_REPORT, POPULATION
from replication.stress import choi2020 as stress
from replication.stress.choi2020 import PAPER, Assumptions

RUNS = 30
CLEAN, MESSY, EARLIER = "The paper's model", "With noisy reports", "Beginning a week earlier"
METHODS = IMPUTED, DELAYED = "Imputed onsets", "Delay in the likelihood"
_SPAN = pd.date_range(DAYS[0], "2020-05-31")
_NOISE: dict[str, Any] = {"report_size": 10, "weekdays": simulate.WEEKDAYS}


def true_r(reported: pd.Series, assumed: Assumptions, earlier: int = 0) -> pd.Series:
    """R day by day, from the paper's fit to these reports. A fall that begins earlier ends as low, on the same day."""
    fit = sihr.posterior(choi2020.imputed_outbreak(reported, 0, *assumed[:2]), assumed.window)
    steps = sihr.reduced_days(len(_SPAN), (assumed.window[0] - earlier, assumed.window[1]))
    return pd.Series(fit.rate() * fit.delta ** (steps * fit.steps[-1] / steps[-1]) / assumed.isolation_rate, _SPAN)


def epidemic(r: pd.Series, cases: float, assumed: Assumptions, run: int, **noise: Any) -> pd.DataFrame:
    """The first that comes within a factor of two of `cases`: from so small a start, many die out."""
    rate, (mean, variance) = assumed.isolation_rate, assumed.delay
    start = cases * r.iloc[0] / (r * (1 - rate + rate * r.shift(fill_value=1)).cumprod()).sum()
    options = {"delay": (mean, variance**0.5), "first_day": str(r.index[0].date()), **noise}
    tries = (
        simulate.outbreak(r, simulate.geometric_interval(rate), start, **options, seed=1000 * run + k)
        for k in range(1000)
    )
    return next(one for one in tries if cases / 2 < one.onsets.sum() < 2 * cases)


def _quantiles(chances: pd.Series) -> list[float]:
    return [DAYS.get_loc((chances.cumsum() >= level).idxmax()) for level in (0.5, *INTERVAL)]


@remembered
def timing(reported: pd.Series, assumed: Assumptions = PAPER, runs: int = RUNS) -> pd.DataFrame:
    """Each run's median and 95% limits, in days after the true date. Both methods see the same reports."""
    worlds = {CLEAN: (0, {}), MESSY: (0, _NOISE), EARLIER: (7, {})}
    paths = {name: true_r(reported, assumed, earlier) for name, (earlier, _) in worlds.items()}

    def one(job: tuple[str, int]) -> pd.DataFrame:
        world, run = job
        earlier, noise = worlds[world]
        seen = epidemic(paths[world], reported.sum(), assumed, run, **noise).new_cases[:LAST_REPORT]
        seen = seen[FIRST_REPORT:] if noise else seen  # as in Korea, the early reports are missing
        pairs = stress.windows(seen, assumed, imputations=2, max_days=30)
        fit = sihr_delayed.fit(seen, POPULATION, assumed.isolation_rate, assumed.delay, min_ess=100, seed=run)
        days = fit.draws[stress.DATES].quantile([0.5, *INTERVAL]) + DAYS.get_loc(seen.index[0])
        first, last = assumed.window[0] - earlier, assumed.window[1]
        rows = {
            (IMPUTED, "t1"): np.subtract(_quantiles(pairs.groupby("T1").sum()), first),
            (IMPUTED, "t2"): np.subtract(_quantiles(pairs.groupby("T2").sum()), last),
            (DELAYED, "t1"): days.t1.round().to_numpy() - first,
            (DELAYED, "t2"): days.t2.round().to_numpy() - last,
            (DELAYED, "turn"): np.ceil(days.turn.to_numpy()) - (paths[world] < 1).argmax(),
        }
        table = pd.DataFrame(rows, ["error", "lower", "upper"]).T.rename_axis(["method", "date"])
        return table.reset_index().assign(world=world, run=run)

    return pd.concat(in_threads(one, itertools.product(worlds, range(runs))), ignore_index=True)


def summarised(errors: pd.DataFrame) -> pd.DataFrame:
    """The `bias` and `width` in days, and the share of intervals that hold the truth, by world, date and method."""
    scored = errors.assign(covered=(errors.lower <= 0) & (errors.upper >= 0), width=errors.upper - errors.lower)
    groups = scored.rename(columns={"error": "bias"}).groupby(["world", "date", "method"], sort=False)
    return groups[["bias", "covered", "width"]].mean()


@remembered
def papers_procedure(reported: pd.Series, assumed: Assumptions = PAPER, runs: int = RUNS) -> pd.DataFrame:
    """The paper's fit and our scores, on epidemics from its own model, reported from the same day as Korea's."""
    r, rows = true_r(reported, assumed), []
    for run in range(runs):
        seen = epidemic(r, reported.sum(), assumed, run).new_cases[FIRST_REPORT:]
        fit = sihr.posterior(choi2020.imputed_outbreak(seen[:LAST_REPORT], run, *assumed[:2]), assumed.window)
        scores = stress.forecast_scores(seen, assumed, imputations=1)
        rows.append(
            {
                "dispersion": stress.dispersion(seen[:LAST_REPORT], assumed),
                "share_ratio": fit.delta ** fit.steps[-1] / (r.iloc[-1] / r.iloc[0]),
                **scores.covered.add_prefix("covered: "),
                **(scores["28-day trend"] < scores.SIHR).add_prefix("trend wins: "),
            }
        )
    return pd.DataFrame(rows)
