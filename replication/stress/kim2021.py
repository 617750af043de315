"""Would the model have warned in time, and what do its warnings depend on?"""

import pandas as pd

from replication import datasets
from replication.memo import remembered
from replication.models import phases
from replication.papers import kim2021
from replication.papers.kim2021 import FIRST_WAVE, SECOND_WAVE, THIRD_WAVE, THRESHOLD

CAPITAL = ["Seoul", "Incheon", "Gyeonggi"]
CAPITAL_RULE = 100  # the weekly mean of daily cases that took the capital area to level 1.5


@remembered
def backtest(y: pd.DataFrame, weights: pd.Series, lower: float, upper: float) -> pd.DataFrame:
    """The national probability as it would have been estimated on each day."""
    return phases.backtest(y, weights, lower, upper)


def warnings_by_wave(series: pd.Series, threshold: float = THRESHOLD) -> dict[str, object]:
    """The first warning and the number of warning days, in each wave and in the calm between."""
    row: dict[str, object] = {}
    for name, period in (("Wave 1", FIRST_WAVE), ("Wave 2", SECOND_WAVE), ("Wave 3", THIRD_WAVE)):
        days = kim2021.warning_days(series, period, threshold)
        row |= {f"{name}, first": days.min(), f"{name}, days": len(days)}
    return row | {"May to July, days": len(kim2021.warning_days(series, slice("2020-05", "2020-07"), threshold))}


def over_bounds(y: pd.DataFrame, bounds: list[tuple[float, float]]) -> pd.DataFrame:
    """What changes with the prior's bounds (a, b)."""
    rows = {}
    for lower, upper in bounds:
        fit = kim2021.checked(kim2021.posterior(y, lower, upper))
        flagged, nation = (fit.smoothed > THRESHOLD).sum(), kim2021.national(fit.smoothed)
        rows[lower, upper] = {
            "theta1": fit.samples().theta1.mean(),
            "Sejong": flagged.Sejong,
            "Jeonnam": flagged.Jeonnam,
            "nation": (nation > THRESHOLD).sum(),
            **warnings_by_wave(nation),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def over_weights(smoothed: pd.DataFrame, totals: pd.DataFrame) -> dict[str, pd.Series]:
    """The national probability under three ways of averaging the regions."""
    recent = totals.diff().rolling(14, min_periods=1).sum().loc[smoothed.index]
    return {
        "By population": kim2021.national(smoothed),
        "Regions alike": kim2021.national(smoothed, pd.Series(1.0, datasets.regions().index)),
        "By the last 14 days' cases": (smoothed * recent).sum(axis="columns") / recent.sum(axis="columns"),
    }
