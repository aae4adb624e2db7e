"""Timing, memory and reporting for the benchmark scripts."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil

# Public data that is not shipped. docs/benchmarks.md lists the files; any may be absent.
FOLDER = Path(os.environ.get("SKCOPULA_DATA", "data"))


def seconds(work, repeats=3):
    """The shortest of several runs, which leaves out compilation."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def seconds_and_gigabytes(work):
    """One run, and how far the process's resident memory rose during it."""
    process, finished = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch():
        while not finished.wait(0.005):
            samples.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        elapsed = seconds(work, 1)
    finally:
        finished.set()
        watcher.join()
    return elapsed, (max(samples) - samples[0]) / 1e9


def report(name, measured, *, at_most=None, at_least=None, unit="", detail=""):
    """Print one row of the table."""
    target = f"<= {at_most:g}" if at_least is None else f">= {at_least:g}"
    met = measured <= at_most if at_least is None else measured >= at_least
    cells = [name, f"{measured:.4g} {unit}", f"{target} {unit}", "yes" if met else "NO", detail]
    print("| " + " | ".join(cell.strip() for cell in cells) + " |", flush=True)


def main(benchmarks):
    """Run the benchmarks named on the command line, or each in a process of its own."""
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    if sys.argv[1:]:
        for name in sys.argv[1:]:
            by_name[name]()
    else:
        for name in by_name:
            subprocess.run([sys.executable, sys.argv[0], name], check=True)
