"""The Gibbs sampler beside R's bayesm, and schedules."""

import shutil
import subprocess
import tempfile
import warnings

import numpy as np
import pandas as pd
from harness import FOLDER, main, report, seconds

from skcopula import GaussianCopulaDensity
from skcopula._numerics.chains import diagnose
from skcopula.datasets import make_media_panel
from skcopula.margins import Bernoulli, BetaBinomial
from skcopula.media import exposure_distribution

R_LINES = [
    "y <- as.matrix(read.table(commandArgs(TRUE)[1]))",
    "data <- list(p = 10, y = c(t(y)), X = do.call(rbind, rep(list(diag(10)), nrow(y))))",
    "run <- function() fit <<- bayesm::rmvpGibbs(data, Mcmc = list(R = 1000, nprint = 0))",
    "time <- system.time(invisible(capture.output(run())))[['elapsed']]",
    "cat(time, apply(fit$sigmadraw, 1, function(s) cov2cor(matrix(s, 10))[upper.tri(diag(10))]))",
]


def sweep():
    if shutil.which("Rscript") is None:
        print("The sweep benchmark needs R with the package bayesm.")
        return
    X = GaussianCopulaDensity.from_params([Bernoulli(0.3)] * 10, 0.4).sample(2000, random_state=0)
    model = GaussianCopulaDensity(
        method="mcmc", n_draws=800, n_burnin=200, n_chains=1, random_state=0
    )
    warnings.simplefilter("ignore")
    ours = seconds(lambda: model.fit(X))
    rate = np.median(model.ess_[np.triu_indices(10, 1)]) / ours
    # Without burn-in the sampler does not adapt, so each draw is exactly one sweep.
    one_pass = seconds(lambda: model.set_params(n_draws=1000, n_burnin=0).fit(X))
    with tempfile.NamedTemporaryFile() as file:
        np.savetxt(file.name, X, "%d")
        printed = np.array(
            subprocess.check_output(["Rscript", "-e", "; ".join(R_LINES), file.name]).split(), float
        )
    peer, peer_ess = printed[0], diagnose(printed[1:].reshape(1, 1000, 45)[:, 200:])[1]
    detail = f"{one_pass:.2f} against {peer:.1f} ms; an adapted draw takes {ours:.2f} ms"
    report(
        "A sweep of 2,000 x 10 binary, against bayesm",
        peer / one_pass,
        at_least=10,
        unit="x",
        detail=detail,
    )
    peer_rate = np.median(peer_ess) / peer
    report(
        "The same: median ESS a second",
        rate / peer_rate,
        at_least=1,
        unit="x",
        detail=f"{rate:.0f} against {peer_rate:.1f}",
    )


def magazines():
    X = make_media_panel(random_state=0)
    model = GaussianCopulaDensity(margins=BetaBinomial(4), method="mcmc", n_jobs=2, random_state=0)
    report(
        "12,000 x 10 magazines, default chains",
        seconds(lambda: model.fit(X), 1),
        at_most=60,
        unit="s",
    )
    report("The same: largest R-hat", model.rhat_.max(), at_most=1.05)
    report("The same: smallest ESS", model.ess_.min(), at_least=200)


def rare_brands():
    if not (path := FOLDER / "scotch.csv").exists():
        return
    warnings.simplefilter("ignore")
    X = pd.read_csv(path)
    X = X[X.sum().nsmallest(12).index]
    GaussianCopulaDensity(method="mcmc", n_draws=4, n_burnin=0).fit(X)  # compiles
    for seed, n_jobs in enumerate([None, 2, 2, 2]):
        model = GaussianCopulaDensity(method="mcmc", n_jobs=n_jobs, random_state=seed)
        elapsed = seconds(lambda model=model: model.fit(X), 1)
        detail = f"{elapsed:.0f} s with n_jobs={n_jobs}; smallest ESS {model.ess_.min():.0f}"
        report("12 rare brands: largest R-hat", model.rhat_.max(), at_most=1.05, detail=detail)


def sites():
    warnings.simplefilter("ignore")
    X, rng = make_media_panel(10_000, 45, medium="site", random_state=0), np.random.default_rng(0)
    model = GaussianCopulaDensity(
        margins="negative_binomial",
        method="mcmc",
        n_draws=100,
        n_burnin=100,
        n_jobs=2,
        random_state=0,
    )
    report(
        "A sweep of 10,000 x 45, two chains",
        1e3 * seconds(lambda: model.fit(X), 1) / 200,
        at_most=50,
        unit="ms",
    )
    model.set_params(method="pairwise").fit(X)
    schedules = [rng.choice(45, size, replace=False) for size in range(2, 16) for _ in range(200)]
    report(
        "2,800 schedules",
        seconds(lambda: [exposure_distribution(model, s) for s in schedules], 1),
        at_most=10,
        unit="s",
    )


if __name__ == "__main__":
    main([sweep, magazines, rare_brands, sites])
