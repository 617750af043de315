"""The commands as a user runs them, on a copy of the project with an empty cache."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from replication import files, sources

CHAPTER = """
import sys
from replication.site import chapters, kernels
kernels.run_all({sys.argv[1]: chapters.read_all()[sys.argv[1]]}, print)
"""


def run(label: str, target: float, command: list[str], folder: Path) -> None:
    """Print the wall time, and the peak memory of the command and all its children together."""
    environment = {key: value for key, value in os.environ.items() if key != "REPLICATION_CACHE"}
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(
            command, cwd=folder, env=environment | {"PYTHONPATH": str(folder)}, stdout=output, stderr=output
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(one.memory_info().rss for one in [process, *process.children(recursive=True)]))
                process.wait(0.25)
        seconds = time.perf_counter() - start
        if process.returncode:
            output.seek(0)
            sys.exit(f"  {label} failed:\n{output.read()[-3000:]}")
    outcome = "met" if seconds <= target else "MISSED"
    print(f"  {label}: {seconds:.2f} s, {peak / 1e9:.2f} GB. Target {target:g} s: {outcome}.", flush=True)


sources.fetch_all()
with tempfile.TemporaryDirectory() as scratch:
    copy = Path(scratch) / "project"
    subprocess.run(["git", "clone", "--quiet", files.PROJECT, copy], check=True)
    shutil.copytree(files.cache_folder("raw"), copy / "data/raw")
    replication = [sys.executable, "-m", "replication"]
    fits = {
        "breakpoint": ["--population=1e6", "--recovery-rate=0.1", "--late=7"],
        "growth": [],
        "sihr": ["--population=1e6", "--delay-mean=4", "--delay-sd=3", "--forecast=14"],
        "compartments": ["--end=2024-03-15"],
        "phases": ["--end=2024-03-15"],
        "rt": [],
    }

    for name, target in (("countries", 90), ("kim2021", 60)):
        run(f"The chapter {name}, nothing cached", target, [sys.executable, "-c", CHAPTER, name], copy)
        shutil.rmtree(copy / ".cache")
    run("Full rebuild, nothing cached", 240, [*replication, "build"], copy)
    with (copy / "book/kim2020.md").open("a", encoding="utf-8") as chapter:
        chapter.write("\nA new sentence.\n")
    run("Rebuild after a prose edit", 20, [*replication, "build"], copy)
    run("replication --help", 0.3, [*replication, "--help"], copy)
    for method, options in fits.items():
        run(f"A warm fit {method}", 3, [*replication, "fit", method, f"data/examples/{method}.csv", *options], copy)
    run("The tests, after the build", 240, [sys.executable, "-m", "pytest"], copy)
