"""How often the damaged cell is named first, and how well rows' scores find anomalies."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import FOLDER, main, report
from joblib import Parallel, delayed
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors

sys.path.insert(0, str(Path(__file__).parents[1]))
from damage import load, named_first, with_slips, with_swaps, with_wrong_labels

from skcopula import GaussianCopulaDensity, GaussianCopulaMixture

# None of these was used in developing the method.
TABLES = """ggplot2/diamonds palmerpenguins/penguins ISLR/Auto ISLR/College modeldata/concrete
    modeldata/Sacramento Ecdat/Crime AER/Fatalities datasets/quakes Stat2Data/Pines""".split()  # noqa: SIM905


def _damaged(name, damage, level):
    table, rng = load(name), np.random.default_rng(0)
    repeats = range(max(4000 // len(table), 2))
    return pd.concat(
        [named_first(GaussianCopulaDensity(), *damage(table, rng), level) for _ in repeats]
    )


def cells():
    for label, damage, level, target in [
        ("Unit slips", with_slips, 0.01, 0.95),
        ("Swaps", with_swaps, 0.01, 0.7),
        ("Labels", with_wrong_labels, 0.01, 0.7),
        ("Labels, at the level 0.05", with_wrong_labels, 0.05, 0.7),
    ]:
        results = Parallel(2)(delayed(_damaged)(name, damage, level) for name in TABLES)
        shares, pooled = (
            [result.is_first.mean() for result in results if len(result)],
            pd.concat(results),
        )
        by_factor = pooled.groupby("factor").is_first.mean().astype(float).round(2).to_dict()
        detail = (
            f"{len(pooled)} cells; tables from {min(shares):.2f} to {max(shares):.2f}; {by_factor}"
        )
        report(f"{label}: named first", pooled.is_first.mean(), at_least=target, detail=detail)


def _areas(path):
    """Fitted to half of the normal rows, up to 2,000, and scored on up to 3,000 of the others."""
    warnings.simplefilter("ignore", UserWarning)
    X = pd.read_csv(path).sample(frac=1, random_state=0)
    y = X.pop("y")
    train = X[y == 0][: min((y == 0).sum() // 2, 2000)]
    test, scale = (
        X.drop(train.index).sample(frac=1, random_state=0)[:3000],
        train.std().replace(0, 1),
    )
    copula = GaussianCopulaDensity().fit(train)
    scores = {
        "five neighbours": NearestNeighbors().fit(train / scale).kneighbors(test / scale)[0][:, -1],
        "isolation forest": -IsolationForest(random_state=0).fit(train).score_samples(test),
        "one copula": -copula.score_samples(test),
        "mixture": -GaussianCopulaMixture(random_state=0).fit(train).score_samples(test),
    }
    return {
        name: roc_auc_score(y[test.index], np.nan_to_num(each)) for name, each in scores.items()
    }


def rows():
    if paths := sorted(FOLDER.glob("adbench_*.csv.gz")):
        names = [path.name.removeprefix("adbench_").split(".")[0] for path in paths]
        table = pd.DataFrame(Parallel(2)(delayed(_areas)(path) for path in paths), names)
        print("\nAUROC\n", pd.concat([table, table.mean().to_frame("mean").T]).round(3).to_string())


if __name__ == "__main__":
    main([cells, rows])
