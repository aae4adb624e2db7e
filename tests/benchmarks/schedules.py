"""Danaher and Smith's experiment: predict a test panel's exposure to random schedules.

Usage: python schedules.py TRAIN.csv TEST.csv. It prints RER / EPOR in percent.
"""

import sys

import numpy as np
import pandas as pd

from skcopula import GaussianCopulaDensity, GaussianCopulaMixture, SarmanovDensity
from skcopula.media import exposure_distribution
from skcopula.metrics import exposure_error_over_reach, relative_error_in_reach


def counted(panel, schedule):
    return np.bincount(panel[:, schedule].sum(axis=1)) / len(panel)


def errors(panel, test, schedules):
    """Mean RER and EPOR of the mixture, one copula, independence, Sarmanov and counting."""
    models = [
        GaussianCopulaMixture(n_jobs=2),
        GaussianCopulaDensity(),
        GaussianCopulaDensity(method="independence"),
        SarmanovDensity(),
    ]
    models, rows = [model.fit(panel) for model in models], []
    for schedule in schedules:
        guesses = [exposure_distribution(model, schedule).pmf for model in models] + [
            counted(panel, schedule)
        ]
        seen = counted(test, schedule)
        rows.append(
            [
                (relative_error_in_reach(seen, g), exposure_error_over_reach(seen, g))
                for g in guesses
            ]
        )
    return 100 * np.mean(rows, axis=0)


if __name__ == "__main__":
    train, test = (pd.read_csv(path).to_numpy() for path in sys.argv[1:3])
    rng = np.random.default_rng(0)
    for low, high in ((2, 8), (9, 15)):
        schedules = [
            rng.choice(train.shape[1], rng.integers(low, high + 1), replace=False)
            for _ in range(200)
        ]
        for size in (300, 1000, 3000, len(train)):
            panels = [rng.permutation(train)[:size] for _ in range(10 if size < len(train) else 1)]
            table = np.mean([errors(panel, test, schedules) for panel in panels], axis=0)
            print(
                f"| {low}-{high} | {size:,} | "
                + " | ".join(f"{a:.1f} / {b:.1f}" for a, b in table)
                + " |",
                flush=True,
            )
