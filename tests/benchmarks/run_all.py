"""Run every benchmark, and print one table. Add --scaling for the runs at ten times the size."""

import subprocess
import sys
from pathlib import Path

SCRIPTS = [
    "density",
    "tables",
    "categories",
    "mixtures",
    "graphical",
    "reach",
    "bundles",
    "geo",
    "clv",
    "forecasts",
    "intervals",
]

if __name__ == "__main__":
    print("| Benchmark | Measured | Target | Met | Detail |\n|---|---|---|---|---|", flush=True)
    failed = [
        name
        for name in SCRIPTS + ["scaling"] * ("--scaling" in sys.argv)
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")]).returncode
    ]
    sys.exit(f"These scripts stopped with an error: {failed}" if failed else 0)
