"""The graphical model beside pyvinecopulib and R's glasso."""

import shutil
import subprocess
import tempfile

import numpy as np
from density import vine_seconds, visits
from harness import main, report, seconds, seconds_and_gigabytes
from scipy import sparse

from skcopula import CensoredCopulaGraphicalModel
from skcopula._latent.estimation.lasso import kkt_residual
from skcopula.covariance import graphical_lasso
from skcopula.datasets import make_site_visits

# R's threshold is tightened until its answer is as accurate as ours, and that run is timed.
R_LINES = [
    "options(digits = 15)",
    "given <- commandArgs(TRUE)",
    "S <- as.matrix(read.table(given[1]))",
    "given <- as.numeric(given[2:3])",
    "run <- function() glasso::glasso(S, given[1], thr = given[2], penalize.diagonal = FALSE)",
    "cat(min(replicate(3, system.time(run())[['elapsed']])), run()$wi)",
]


def fit():
    X, _ = visits()
    model = CensoredCopulaGraphicalModel(n_jobs=2)
    gaussian, peer = seconds(lambda: model.fit(X), 2), vine_seconds(X[:, :10])
    detail = f"{gaussian:.1f} s against {peer:.1f} s"
    report(
        "Whole graphical fit, against pyvinecopulib on 10 columns",
        peer / gaussian,
        at_least=5,
        unit="x",
        detail=detail,
    )
    each = seconds(lambda: model.predict_proba(X[:300]), 2) / 300
    score = seconds(lambda: model.score_samples(X[:3000]), 2) / 3000
    detail = f"{1e3 * each:.1f} ms against {1e3 * score:.2f} ms"
    name = "All 99 leave-one-out probabilities of a row, in scores"
    report(name, each / score, at_most=30, unit="x", detail=detail)
    student = seconds(lambda: model.set_params(df=10).fit(X), 2)
    report(
        "The fit with df = 10, over the Gaussian fit",
        student / gaussian,
        at_most=5,
        unit="x",
        detail=f"{student:.1f} s",
    )


def lasso():
    if shutil.which("Rscript") is None:
        print("The lasso benchmark needs R with the package glasso.")
        return
    target = (
        CensoredCopulaGraphicalModel(margins="empirical").fit(visits()[0]).pairwise_correlation_
    )
    with tempfile.NamedTemporaryFile() as file:
        np.savetxt(file.name, target)
        for alpha in (0.0075, 0.02, 0.1):
            ours, precision = (
                seconds(lambda a=alpha: graphical_lasso(target, a)),
                graphical_lasso(target, alpha)[1],
            )
            for threshold in 10.0 ** -np.arange(4, 12):
                command = [
                    "Rscript",
                    "-e",
                    "; ".join(R_LINES),
                    file.name,
                    str(alpha),
                    str(threshold),
                ]
                printed = np.array(subprocess.check_output(command).split(), float)
                theirs = printed[1:].reshape(99, 99)
                if kkt_residual(np.linalg.inv(theirs), theirs, target, alpha) < 1e-6:
                    break
            gap = np.abs(theirs - precision).max()
            detail = f"{ours:.3f} s against {printed[0]:.3f} s; precisions differ by {gap:.0e}"
            report(
                f"Graphical lasso at alpha {alpha}, against R's glasso",
                printed[0] / ours,
                at_least=1,
                unit="x",
                detail=detail,
            )


def fit_sparse():
    _, truth = make_site_visits(1, 500, return_truth=True, random_state=0)
    X = sparse.vstack(
        [
            sparse.csr_array(truth.sample(10_000, random_state=seed).to_numpy(float))
            for seed in range(20)
        ]
    )
    model = CensoredCopulaGraphicalModel(n_jobs=2).fit(X[:500, :5])
    elapsed, memory = seconds_and_gigabytes(lambda: model.fit(X))
    report("Sparse 200,000 x 500: memory", memory, at_most=2, unit="GB", detail=f"{elapsed:.0f} s")


if __name__ == "__main__":
    main([fit, lasso, fit_sparse])
