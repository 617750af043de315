"""The weekly rhythm of reporting."""

import numpy as np

MIN_DAYS = 21
_LOWEST = 0.01


def closed(counts: np.ndarray) -> np.ndarray:
    """Which weekdays, from that of day 0, never have a report though two weeks or more are busy."""
    totals = np.bincount(np.arange(len(counts)) % 7, counts, 7)
    return (totals == 0) & (len(counts) >= 14 and np.sort(totals)[-3] >= 15)


def factors(counts: np.ndarray) -> np.ndarray:
    """How much is reported on the weekday of day 0, day 1, … day 6, relative to the week's mean.

    Each count is compared with the week around it. The pattern is shrunk by the share of it that chance would
    give, so a series with none, or with under three weeks, gets ones.
    """
    if len(counts) < MIN_DAYS:
        return np.ones(7)
    trend = np.convolve(counts, np.ones(7) / 7, "valid")
    used = trend > 0
    ratios, weekday = counts[3:-3][used] / trend[used], np.arange(3, len(counts) - 3)[used] % 7
    weights = 1 / (1 / trend[used] + 0.05)  # small counts say less, but large ones do not swamp the rest
    mass = np.bincount(weekday, weights, 7)
    if len(ratios) < 14 or not mass.all():
        return np.ones(7)
    means = np.bincount(weekday, weights * ratios, 7) / mass
    between = mass @ (means - np.average(means, weights=mass)) ** 2 / 6
    within = weights @ (ratios - means[weekday]) ** 2 / (len(ratios) - 7)
    if between <= 2 * within:
        return np.ones(7)
    shrunk = np.maximum(1 + (means / means.mean() - 1) * (1 - within / between), _LOWEST)
    shrunk[closed(counts)] = 0
    return shrunk / shrunk.mean()
