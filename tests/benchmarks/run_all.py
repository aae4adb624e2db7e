"""Run every benchmark, and print one table. Add --scaling for the runs at ten times the size."""

import subprocess
import sys
from pathlib import Path

from harness import FOLDER

SCRIPTS = [
    "waiting",
    "density",
    "tables",
    "categories",
    "mixtures",
    "graphical",
    "reach",
    "plans",
    "bundles",
    "prices",
    "geo",
    "clv",
    "forecasts",
    "intervals",
    "regression",
    "regression_intervals",
    "multiple_imputation",
    "wrong_values",
    "synthetic",
    "customer_base",
]

# These take a training and a test file, and print tables of their own.
SPLITS = [
    ("prediction", "nltcs", []),
    ("prediction", "msweb_top50", []),
    ("prediction", "jester", ["mixture", "one copula", "independence"]),
    ("prediction", "plants", ["mixture", "one copula", "independence"]),
    ("schedules", "msweb_top50", []),
]


def fails(name, *arguments):
    script = Path(__file__).with_name(f"{name}.py")
    return subprocess.run([sys.executable, script, *arguments]).returncode != 0


if __name__ == "__main__":
    print("| Benchmark | Measured | Target | Met | Detail |\n|---|---|---|---|---|", flush=True)
    failed = [name for name in ["scaling"] * ("--scaling" in sys.argv) + SCRIPTS if fails(name)]
    for name, data, models in SPLITS:
        files = [FOLDER / f"{data}_{part}.csv.gz" for part in ("train", "test")]
        if all(file.exists() for file in files):
            print(f"\n{name}.py on {data}", flush=True)
            failed += [name] * fails(name, *files, *models)
    sys.exit(f"These scripts stopped with an error: {failed}" if failed else 0)
