"""Timing, agreement and reporting, shared by the benchmarks."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def timed(work: Callable[[], Any], repeats: int = 5, warm: bool = True) -> tuple[Any, float]:
    """The result and the fastest run's seconds. A first, untimed run takes any compilation."""
    if warm:
        work()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def agree(ours: ArrayLike, theirs: ArrayLike, scale: ArrayLike, limit: float, unit: str) -> None:
    """Stop unless the answers agree: a ratio of speeds means nothing otherwise."""
    gap = np.max(np.abs(np.subtract(ours, theirs)) / scale)
    if not gap < limit:
        sys.exit(f"  The answers differ by {gap:.2g} {unit}; the limit is {limit:g}.")
    print(f"  The answers agree to {gap:.2g} {unit} (limit {limit:g}).")


def report(ours: float, theirs: float, unit: str, target: float, more_is_better: bool = False) -> None:
    ratio = ours / theirs if more_is_better else theirs / ours
    outcome = "met" if ratio >= target else "MISSED"
    print(f"  Ours {ours:.4g}, peer {theirs:.4g} {unit}: {ratio:,.0f}×. Target {target:,}×: {outcome}.")


def run_jags(model: str, data: dict, inits: dict, watch: list[str], **settings: int) -> dict:
    """Posterior `means` in the order of `watch`, and the seconds to `compile` and to `sample`."""
    if not shutil.which("Rscript"):
        sys.exit("  This needs R and JAGS: on Debian, apt-get install jags r-cran-rjags")

    def literal(values: dict) -> str:
        def one(value: ArrayLike) -> str:
            flat = f"c({','.join(map(str, np.ravel(value, 'F').tolist()))})"
            return f"array({flat}, c{np.shape(value)})" if np.ndim(value) > 1 else flat

        return f"list({', '.join(f'{name} = {one(value)}' for name, value in values.items())})"

    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "model.bug").write_text(model)
        (Path(folder) / "input.R").write_text(
            f"data <- {literal(data)}\ninits <- {literal(inits)}\nsettings <- {literal(settings)}\n"
            f"watch <- c({', '.join(map(repr, watch))})\n"
        )
        script = Path(__file__).with_name("jags.R")
        done = subprocess.run(["Rscript", script], cwd=folder, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])
