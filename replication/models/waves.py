"""Where one wave of cases ends and the next begins."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

MIN_DAYS = 21


def starts(cases: ArrayLike, active: ArrayLike) -> list[int]:
    """The first day of each wave, from 0. A wave begins when active cases stop falling, after a trough in new ones.

    On cases smoothed over about two weeks, a peak must be twice the troughs that part it from higher ground, and
    clear of the series' own noise. It needs ten cases a day, or a twentieth of the highest. A final rise counts.
    """
    from scipy import ndimage, signal  # slow to load, and a fit of one wave does without them

    new = np.asarray(cases, dtype=float).clip(0)
    smooth = ndimage.gaussian_filter1d(new, 4)
    excess = max(np.mean(((new - smooth) ** 2 - smooth) / (smooth + 5) ** 2), 0)
    peaks, found = signal.find_peaks(
        np.pad(smooth, 1), height=min(smooth.max() / 20, 10), prominence=0, distance=MIN_DAYS
    )
    heights = found["peak_heights"]
    noise = np.sqrt((heights + excess * heights**2) / 14)  # the smoothing averages about 14 days
    needed = np.clip(4.5 * noise, heights / 2, np.maximum(0.85 * heights, 1.5 * np.sqrt(heights)))
    peaks = peaks[found["prominences"] >= needed] - 1
    days = [0]
    for left, right in pairwise(peaks):
        trough = int(left + smooth[left:right].argmin())
        trough += int(np.asarray(active)[trough:right].argmin())
        if min(trough - days[-1], len(smooth) - trough) >= MIN_DAYS:
            days.append(trough)
    return days
