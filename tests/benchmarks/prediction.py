"""Hitz and Evans's experiment: predict each column of a test file from its other columns.

Usage: python prediction.py TRAIN.csv TEST.csv [MODEL ...], for tables of counts or of 0 and 1. It
prints the log loss, the accuracy, the seconds to fit and predict, and a density's log-likelihood.
"""

import sys
import time

import numpy as np
import pandas as pd
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from skcopula import CensoredCopulaGraphicalModel, GaussianCopulaDensity, GaussianCopulaMixture

DENSITIES = {
    "mixture": GaussianCopulaMixture(n_jobs=2),
    "one copula": GaussianCopulaDensity(n_jobs=2),
    "independence": GaussianCopulaDensity(method="independence"),
    "graphical model": CensoredCopulaGraphicalModel(n_jobs=2),
}
RIVALS = {
    "base rate": DummyClassifier(),
    "logistic regression": LogisticRegression(max_iter=500),
    "random forest": RandomForestClassifier(50, min_samples_leaf=5, n_jobs=2, random_state=0),
    "gradient boosting": HistGradientBoostingClassifier(random_state=0),
}


def by_density(model, train, test):
    return model.fit(train).predict_proba(test)


def by_column(model, train, test):
    chances = np.empty(test.shape)
    for j in range(train.shape[1]):
        if np.ptp(seen := (train[:, j] > 0) * 1) == 0:
            chances[:, j] = seen[0]
            continue
        model.fit(np.delete(train, j, 1), seen)
        chances[:, j] = model.predict_proba(np.delete(test, j, 1))[:, 1]
    return chances


if __name__ == "__main__":
    train, test = (pd.read_csv(path).to_numpy() for path in sys.argv[1:3])
    for name in sys.argv[3:] or [*DENSITIES, *RIVALS]:
        model, predict = (DENSITIES | RIVALS)[name], by_density if name in DENSITIES else by_column
        predict(model, train[:3000, :12], test[:20, :12])  # compiles
        start = time.perf_counter()
        chances = np.clip(predict(model, train, test), 1e-4, 1 - 1e-4)  # forests predict zeros
        elapsed, loss = time.perf_counter() - start, np.where(test > 0, chances, 1 - chances)
        cells = [
            name,
            f"{-np.log(loss).mean():.4f}",
            f"{np.mean(loss > 0.5):.1%}",
            f"{elapsed:.0f} s",
        ]
        cells.append(f"{model.score(test):.3f}" if name in DENSITIES else "")
        print("| " + " | ".join(cells) + " |", flush=True)
