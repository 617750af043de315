"""The five papers' first waves, on one scale and one calendar."""

import numpy as np
import pandas as pd

from replication import datasets
from replication.models import breakpoint, onsets, sihr
from replication.models.generation_time import reproduction_number
from replication.papers import choi2020, jeong2020, kim2020, kim2021, shin2021


def one_scale() -> pd.DataFrame:
    """Each paper's early growth rate, generation time and R, and R under one common serial interval."""
    kim = breakpoint.fit(kim2020.active_cases(), kim2020.GAMMA, kim2020.POPULATION)
    jeong = jeong2020.growth_rates(jeong2020.daily_cases(), tuple(jeong2020.SCENARIOS.values())).value
    choi, isolation = choi2020.over_seeds(choi2020.reports().A).beta.mean(), choi2020.ISOLATION_RATE
    shin = shin2021.fit_all(datasets.shin_daily())["wave1", "SIR"]
    highest_rt = kim2021.reproduction().smoothed.max()
    serial = jeong2020.SERIAL_MEAN, jeong2020.SERIAL_MEAN * jeong2020.SERIAL_CV
    rows = {
        "kim2020": (np.log1p(kim.betas[0] - kim.gamma), 1 / kim.gamma, kim.betas[0] / kim.gamma),
        "jeong2020": (jeong.mean(), serial[0], reproduction_number(jeong, *serial).mean()),
        "choi2020": (np.log1p(choi - isolation), 1 / isolation, choi / isolation),
        "shin2021": (shin.parameters["transmission"] - shin.removal, 1 / shin.removal, shin.r0),
        "kim2021": (np.log1p((highest_rt - 1) / 7), 7, highest_rt),
    }
    table = pd.DataFrame(rows, ["growth", "generation", "own"]).T
    return table.assign(common=reproduction_number(table.growth, *serial))


def growth_paths() -> pd.DataFrame:
    """The daily growth rate of the infected that each paper's fit implies, day by day."""
    active = kim2020.active_cases()
    kim = pd.Series(breakpoint.fit(active, kim2020.GAMMA, kim2020.POPULATION).path(), active.index)
    results = choi2020.over_seeds(choi2020.reports().A).mean()
    steps = sihr.reduced_days(len(choi2020.DAYS), choi2020.window(choi2020.T1, choi2020.T2))
    choi = pd.Series(results.beta * results.delta**steps - choi2020.ISOLATION_RATE, choi2020.DAYS)
    shin = shin2021.fit_all(datasets.shin_daily())["wave1", "SIR"].fitted()["I"]
    paths = {
        "kim2020": np.log(kim).diff(),
        "jeong2020": pd.Series(one_scale().growth.jeong2020, pd.date_range("2020-02-05", jeong2020.END)),
        "choi2020": np.log1p(choi),
        "shin2021": np.log(shin).diff(),
        "kim2021": np.log1p((kim2021.reproduction().smoothed - 1) / 7),
    }
    return pd.DataFrame(paths).sort_index()["2020-02-10":"2020-03-31"]


def break_by_clock(imputations: int = 21) -> pd.Series:
    """kim2020's break date on three series that differ by one thing at a time."""
    reported, rate = choi2020.reports().A, choi2020.ISOLATION_RATE
    days = slice("2020-02-18", kim2020.END)

    def break_date(series: pd.Series, gamma: float) -> pd.Timestamp:
        return series.index[breakpoint.fit(series, gamma, kim2020.POPULATION).break_days[0]]

    def infectious(new: pd.Series) -> pd.Series:
        lags = (1 - rate) ** np.arange(len(new))
        return pd.Series(np.convolve(new, lags)[: len(new)], new.index)[days]

    by_onset = [infectious(onsets.impute(reported, *choi2020.DELAY, seed)) for seed in range(imputations)]
    dates = {
        "onset": pd.Series([break_date(series, rate) for series in by_onset]).median(),
        "report": break_date(infectious(reported), rate),
        "active": break_date(kim2020.active_cases()[days], kim2020.GAMMA),
    }
    return pd.Series(dates)
