"""The customer models beside lifetimes."""

import warnings

import numpy as np
import pandas as pd
from harness import main, report, seconds, seconds_and_gigabytes

from skcopula import BGNBDRegressor, ParetoNBDRegressor
from skcopula.clv import summarize_transactions

CDNOW = {
    ParetoNBDRegressor: (0.553, 10.578, 0.606, 11.669),
    BGNBDRegressor: (0.243, 4.414, 0.793, 2.426),
}


def beside_lifetimes(cls):
    """Both tools' seconds on 100,000 distinct customers, and how much higher our likelihood is."""
    import lifetimes

    warnings.simplefilter("ignore")
    ages = np.random.default_rng(0).uniform(27, 78, 100_000)
    X = cls.from_params(*CDNOW[cls]).sample(100_000, ages, random_state=0)
    model = cls(n_jobs=2)
    ours = seconds(lambda: model.fit(X), 5)
    fitter = lifetimes.ParetoNBDFitter() if cls is ParetoNBDRegressor else lifetimes.BetaGeoFitter()
    np.random.seed(0)  # noqa: NPY002 (lifetimes draws its start from the global state)
    peer = seconds(lambda: fitter.fit(*X.T), 1 if cls is ParetoNBDRegressor else 3)
    return ours, peer, (model.score(X) - cls.from_params(**fitter.params_).score(X)) * len(X)


def fit_pareto():
    ours, peer, gain = beside_lifetimes(ParetoNBDRegressor)
    detail = f"{ours:.3f} s against {peer:.1f} s; log-likelihood higher by {gain:.1e}"
    report(
        "Pareto/NBD on 100,000 customers, against lifetimes",
        peer / ours,
        at_least=50,
        unit="x",
        detail=detail,
    )

    rng = np.random.default_rng(0)
    covariates = pd.DataFrame(rng.normal(size=(1_000_000, 5)), columns=list("abcde"))
    effects = dict(zip("abcde", [0.3, -0.2, 0.1, 0, 0.2], strict=True))
    truth = ParetoNBDRegressor.from_params(
        *CDNOW[ParetoNBDRegressor], purchase_coef=effects, dropout_coef=effects
    )
    X = truth.sample(1_000_000, rng.uniform(27, 78, 1_000_000), covariates, random_state=0)
    ours, memory = seconds_and_gigabytes(lambda: truth.set_params(n_jobs=2).fit(X))
    name = "1,000,000 customers with five covariates"
    report(
        f"{name}, against lifetimes on 100,000 with none",
        peer / ours,
        at_least=1,
        unit="x",
        detail=f"{ours:.1f} s",
    )
    report(f"{name}: memory", memory, at_most=1, unit="GB")


def fit_beta_geometric():
    ours, peer, gain = beside_lifetimes(BGNBDRegressor)
    detail = f"{ours:.3f} s against {peer:.2f} s; log-likelihood higher by {gain:.1e}"
    report(
        "BG/NBD on 100,000 customers, against lifetimes",
        peer / ours,
        at_least=15,
        unit="x",
        detail=detail,
    )


def random_log(n_rows):
    rng = np.random.default_rng(0)
    dates = pd.Timestamp("2023-01-01") + pd.to_timedelta(
        rng.integers(730 * 86_400, size=n_rows), unit="s"
    )
    return pd.DataFrame(
        {
            "id": rng.integers(n_rows // 10, size=n_rows),
            "date": dates,
            "amount": rng.gamma(2, 20, n_rows),
        }
    )


def summarize():
    from lifetimes.utils import summary_data_from_transaction_data

    warnings.simplefilter("ignore")
    log = random_log(2_000_000)
    ours = seconds(lambda: summarize_transactions(log, "id", "date", "amount"))
    peer = seconds(lambda: summary_data_from_transaction_data(log, "id", "date", "amount"))
    detail = f"{ours:.2f} s against {peer:.2f} s"
    report(
        "Summarise 2,000,000 transactions, against lifetimes",
        peer / ours,
        at_least=3,
        unit="x",
        detail=detail,
    )


if __name__ == "__main__":
    main([fit_pareto, fit_beta_geometric, summarize])
