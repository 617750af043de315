"""`python -m benchmarks [NAME…]`: each benchmark in its own process, one after another."""

import subprocess
import sys

NAMES = (
    "kim2020_scipy",
    "shin2021_lmfit",
    "choi2020_jags",
    "choi2020_numpyro",
    "rt_epiestim",
    "kim2021_numpyro",
    "kim2021_jags",
    "reader_pandas",
    "sihr_dates",
    "scaling",
    "product",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"No such benchmark: {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
failed = []
for name in sys.argv[1:] or NAMES:
    print(f"\n{name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
