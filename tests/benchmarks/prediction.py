"""Hitz and Evans's experiment: predict each column of a test file from its other columns.

Usage: python prediction.py TRAIN.csv TEST.csv, for tables of counts or of 0 and 1.
"""

import sys

import numpy as np
import pandas as pd
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression

from skcopula import CensoredCopulaGraphicalModel

RIVALS = {
    "base rate": DummyClassifier(),
    "logistic regression": LogisticRegression(max_iter=500),
    "random forest": RandomForestClassifier(50, min_samples_leaf=5, n_jobs=2, random_state=0),
    "gradient boosting": HistGradientBoostingClassifier(random_state=0),
}


def show(name, chances, test):
    chances = np.clip(chances, 1e-4, 1 - 1e-4)  # the forest predicts exact zeros
    loss = -np.log(np.where(test > 0, chances, 1 - chances)).mean()
    print(f"| {name} | {loss:.4f} | {np.mean((chances > 0.5) == (test > 0)):.1%} |", flush=True)


if __name__ == "__main__":
    train, test = (pd.read_csv(path).to_numpy() for path in sys.argv[1:3])
    show(
        "graphical model",
        CensoredCopulaGraphicalModel(n_jobs=2).fit(train).predict_proba(test),
        test,
    )
    for name, rival in RIVALS.items():
        columns = [
            rival.fit(np.delete(train, j, 1), train[:, j] > 0).predict_proba(np.delete(test, j, 1))[
                :, 1
            ]
            for j in range(train.shape[1])
        ]
        show(name, np.transpose(columns), test)
