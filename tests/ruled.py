"""Simulated orders that keep one rule of each kind, and checks of those rules in plain pandas."""

import numpy as np
import pandas as pd

from skcopula.rules import Determines, OnlyIf, Order, Product, Sum

CONTINENTS = {"Lyon": "Europe", "Graz": "Europe", "Pune": "Asia", "Kobe": "Asia", "Lima": "America"}
CHANNELS = ["web", "shop", "phone"]
RULES = [
    Order("ordered", "shipped"),
    Order("shipped", "arrived"),
    Product(["price", "quantity"], total="goods"),
    Sum(["goods", "postage"], total="bill"),
    Sum(CHANNELS, total=1),
    Determines("city", "continent"),
    OnlyIf("points", when={"member": True}, otherwise=0),
    OnlyIf("years", when={"member": True}, otherwise=np.nan),
]


def orders(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    wealth = rng.normal(size=n_rows)
    X = pd.DataFrame({"age": np.round(45 + 8 * wealth + rng.normal(0, 8, n_rows)).astype(int)})
    X["ordered"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 365, n_rows), "D")
    X["shipped"] = X.ordered + pd.to_timedelta(rng.poisson(2, n_rows), "D")
    X["arrived"] = X.shipped + pd.to_timedelta(rng.poisson(4, n_rows), "D")
    X["price"] = np.exp(2.5 + 0.4 * wealth + rng.normal(0, 0.3, n_rows)).round(2)
    X["quantity"] = 1 + rng.poisson(1.5, n_rows)
    X["goods"] = (X.price * X.quantity).round(2)
    X["postage"] = rng.gamma(9, 0.5, n_rows).round(2)
    X["bill"] = (X.goods + X.postage).round(2)
    X[CHANNELS] = np.eye(3, dtype=int)[rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])]
    X["city"] = rng.choice(list(CONTINENTS), n_rows)
    X["continent"] = X.city.map(CONTINENTS)
    X["member"] = wealth + rng.normal(size=n_rows) > 0
    X["points"] = X.member * (1 + rng.poisson(40, n_rows))
    X["years"] = np.where(X.member, rng.gamma(3, 2, n_rows).round(1), np.nan)
    return X


def broken(X):
    """How many rows break each rule, if any do. A missing value breaks none."""
    is_other = X.member.astype(float) == 0
    flags = {
        "shipped": X.shipped < X.ordered,
        "arrived": (X.arrived < X.shipped) | (X.arrived < X.ordered),
        "goods": (X.price * X.quantity - X.goods).abs() > 0.00501,
        "bill": (X.goods + X.postage - X.bill).abs() > 1e-9,
        "channels": (X[CHANNELS].sum(axis=1, skipna=False) - 1).abs() > 1e-9,
        "continent": (X.city.map(CONTINENTS) != X.continent) & X.city.notna() & X.continent.notna(),
        "points": is_other & (X.points.abs() > 0),
        "years": is_other & X.years.notna(),
    }
    return {name: int(rows.sum()) for name, rows in flags.items() if rows.any()}


def with_holes(X, rate, seed=0):
    X = X.astype({"member": "boolean"})
    return X.mask(np.random.default_rng(seed).random(X.shape) < rate)
