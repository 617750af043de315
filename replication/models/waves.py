"""Where one wave of cases ends and the next begins."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

MIN_DAYS = 21


def starts(cases: ArrayLike, active: ArrayLike) -> list[int]:
    """The first day of each wave, from 0. A wave begins when active cases stop falling, after a trough in new ones.

    On cases smoothed over about two weeks, a peak must be twice the troughs that part it from higher ground,
    clear of chance, and a twentieth of the highest. A rise at the end counts as one.
    """
    smooth = ndimage.gaussian_filter1d(np.asarray(cases, dtype=float).clip(0), 4)
    peaks, found = signal.find_peaks(np.pad(smooth, 1), height=smooth.max() / 20, prominence=0, distance=MIN_DAYS)
    needed = np.maximum(found["peak_heights"] / 2, 1.5 * np.sqrt(found["peak_heights"]))
    peaks = peaks[found["prominences"] >= needed] - 1
    days = [0]
    for left, right in pairwise(peaks):
        trough = int(left + smooth[left:right].argmin())
        trough += int(np.asarray(active)[trough:right].argmin())
        if min(trough - days[-1], len(smooth) - trough) >= MIN_DAYS:
            days.append(trough)
    return days
