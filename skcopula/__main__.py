"""The command line: ``python -m skcopula precompile``."""

import argparse

from ._precompile import precompile
from ._runtime.kernel_cache import cache_folders


def main() -> None:
    """Run the command. It fails if its work could not be kept, so that an image's build does."""
    parser = argparse.ArgumentParser(prog="python -m skcopula")
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "precompile", help="compile the numerical routines, and keep them on disk"
    )
    command.add_argument("--n-jobs", type=int, default=-1, help="processes; by default, all cores")
    n_jobs = parser.parse_args().n_jobs
    if (folder := cache_folders()[1]) is None:
        parser.exit(1, "No folder for compiled code can be written. Set NUMBA_CACHE_DIR.\n")
    precompile(n_jobs)
    parser.exit(0, f"The compiled code is in {folder}.\n")


if __name__ == "__main__":
    main()
