"""Reach one region of 480 in a 43 MB file, beside `pandas.read_csv` on its own. Each side runs in a new process."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import agree

# Imports come before the clock and the baseline, so neither side is flattered by them.
SCRIPT = """
import json, sys, threading, time, pandas, psutil, replication
replication.read
process, peak = psutil.Process(), [0]
def watch():
    while True:
        peak[0] = max(peak[0], process.memory_info().rss)
        time.sleep(0.002)
before, start = process.memory_info().rss, time.perf_counter()
threading.Thread(target=watch, daemon=True).start()
total = {}
print(json.dumps([int(total), time.perf_counter() - start, (peak[0] - before) / 1e6]))
"""
WAYS = {
    "ours": "replication.read(sys.argv[1], region='Region 300').series.cases.sum()",
    "peer": "pandas.read_csv(sys.argv[1]).query('region == \"Region 300\"').confirmed.iloc[-1]",
}

rng, days = np.random.default_rng(0), pd.date_range("2015-01-01", periods=2660)
index = pd.MultiIndex.from_product([days, [f"Region {k}" for k in range(480)]], names=["date", "region"])
means = {"confirmed": 300, "deaths": 4}
totals = {name: rng.poisson(mean, (len(days), 480)).cumsum(axis=0).ravel() for name, mean in means.items()}
with tempfile.TemporaryDirectory() as folder:
    pd.DataFrame(totals, index).to_csv(path := Path(folder) / "regions.csv")
    print(f"  The file has {path.stat().st_size / 1e6:.0f} MB.")
    ours, peer = (
        np.min(
            [json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT.format(way), path])) for _ in range(3)],
            axis=0,
        )
        for way in WAYS.values()
    )
agree(ours[0], peer[0], 1, 0.5, "cases")
for k, unit in ((1, "s"), (2, "MB")):
    ratio = ours[k] / peer[k]
    outcome = "met" if ratio <= 3 else "MISSED"
    print(f"  Ours {ours[k]:.3g}, peer {peer[k]:.3g} {unit}: {ratio:.1f}×. Target 3×: {outcome}.")
