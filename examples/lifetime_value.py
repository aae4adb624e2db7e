"""From CDNOW's raw log to forecasts, checks and money. Saves lifetime_value.png."""

from matplotlib import pyplot
from sklearn.metrics import mean_poisson_deviance

from skcopula import (
    BGNBDRegressor,
    CustomerLifetimeValue,
    MBGNBDRegressor,
    ParetoNBDRegressor,
    plotting,
)
from skcopula.clv import continuous_rate, summarize_transactions
from skcopula.datasets import load_cdnow

log, split = load_cdnow(), "1997-09-30"
X = summarize_transactions(log, "customer", "date", "amount", calibration_end=split)

print(f"Purchases made in the 39 holdout weeks: {X.frequency_holdout.sum()}")
for cls in (BGNBDRegressor, MBGNBDRegressor, ParetoNBDRegressor):
    model = cls(horizon=39).fit(X)
    forecast = model.predict(X)
    deviance = mean_poisson_deviance(X.frequency_holdout, forecast)
    print(
        f"{cls.__name__:<19} BIC {model.bic_:.0f}  forecast {forecast.sum():.0f}  deviance "
        f"{deviance:.3f}"
    )

value = CustomerLifetimeValue(
    model, horizon=104, discount_rate=continuous_rate(0.10), margin=0.3
).fit(X)
print(value.summary().round(3))
print(f"Present value of two years' profit: ${value.predict(X).sum():,.0f}")

figure, axes = pyplot.subplot_mosaic("ABC;DEE", figsize=(14, 8), layout="constrained")
plotting.plot_frequency_fit(model, X, ax=axes["A"])
plotting.plot_tracking(model, log, "customer", "date", calibration_end=split, ax=axes["B"])
plotting.plot_calibration_holdout(model, X, ax=axes["C"])
plotting.plot_alive_map(model, T=39, ax=axes["D"])
plotting.plot_customer_history(model, times=[2.4, 30.4, 49.3], T=78, ax=axes["E"])
figure.savefig("lifetime_value.png")
pyplot.close(figure)
