"""Whom should a bank mail? From simulated brackets to a ranking. Saves zip_codes.png."""

from matplotlib import pyplot
from sklearn.pipeline import make_pipeline

from skcopula import ConditionalAverageImputer, RandomInterceptRegressor, plotting
from skcopula.datasets import make_masked_customers
from skcopula.geo import GroupMarginals, compare_models, rank_groups

data = make_masked_customers(random_state=0)
marginals = GroupMarginals.from_bins(data.counts, data.edges, data.population, data.log)
imputer = ConditionalAverageImputer(
    marginals=marginals, survey=data.survey, group="zip", output="log", keep_group=True
)
print(imputer.fit(data.X).summary().round(3))

table = compare_models(data.X, data.y, imputer)
print("\nThe true coefficients are 1.5, 0.1, 1.5 and 0.1:")
print(table.loc[[*data.log, "log_marginal_likelihood", "cv_rmse"]].round(3).to_string())

pipeline = make_pipeline(
    imputer.set_output(transform="pandas"), RandomInterceptRegressor(group="zip")
)
print("\nThe five best ZIP codes:")
print(rank_groups(pipeline.fit(data.X, data.y)).head().round(2))

plotting.plot_coefficients(table).figure.savefig("zip_codes.png")
pyplot.close("all")
