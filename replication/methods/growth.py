"""`growth`: R₀ from the early rise of cases."""

import numpy as np
import pandas as pd

from replication.errors import ReplicationError
from replication.methods._series import from_first_case, summed, too_few
from replication.methods.result import Estimate, Fit
from replication.models import growth
from replication.models.generation_time import reproduction_number
from replication.reader import Reader

MIN_DAYS = 5
JEONG_MEAN, JEONG_CV = 4.5, 0.69


def run(reader: Reader, serial_mean: float | None = None, serial_sd: float | None = None, seed: int = 0) -> Fit:
    new = summed(reader, reader.new_cases())
    new = from_first_case(reader, new, new, MIN_DAYS)
    totals = new.cumsum()
    warnings = too_few(totals.iloc[-1], "in the window")
    if serial_mean is None and serial_sd is not None:
        raise ReplicationError("--serial-sd needs --serial-mean too.")
    mean = serial_mean or JEONG_MEAN
    sd = serial_sd or mean * JEONG_CV
    if serial_sd is None:
        borrowed = "The serial interval is" if serial_mean is None else "The serial interval's relative spread is"
        warnings.append(
            f"{borrowed} jeong2020's, for COVID-19: a gamma with mean {mean:g} days and SD {sd:.3g}. "
            "Give your own with --serial-mean and --serial-sd."
        )

    fits = {"yule": growth.yule(totals), "least_squares": growth.least_squares(totals, seed=seed)}
    estimates, series = {}, {"cumulative": totals}
    for name, fit in fits.items():
        rates = [fit.rate, fit.lower, fit.upper]
        estimates[f"r0_{name}"] = Estimate.of(*reproduction_number(rates, mean, sd))
        estimates[f"growth_rate_{name}"] = Estimate.of(*rates)
        series[f"fitted_{name}"] = totals.iloc[0] * np.exp((fit.rate * np.arange(len(totals))).clip(max=300))

    third = max(len(new) // 3, 1)
    if new.iloc[-third:].sum() <= new.iloc[-2 * third : -third].sum():
        warnings.append(
            "New cases have stopped growing by the end of the window. A cumulative count still gives R₀ "
            "above 1, so the estimates mislead: move --end earlier."
        )
    if max(fit.lower for fit in fits.values()) > min(fit.upper for fit in fits.values()):
        warnings.append("The two estimates disagree. Least squares depends heavily on the first day's count.")
    notes = ["The intervals allow for chance in the counts alone, not for doubt about the serial interval."]
    return Fit("growth", estimates, pd.DataFrame(series), warnings, notes)
