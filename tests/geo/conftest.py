import pytest

from skcopula.datasets import make_masked_customers
from skcopula.geo import GroupMarginals


@pytest.fixture(scope="session")
def data():
    data = make_masked_customers(return_truth=True, random_state=0)
    data.marginals = GroupMarginals.from_bins(data.counts, data.edges, data.population, data.log)
    data.settings = {"marginals": data.marginals, "survey": data.survey, "group": "zip"}
    return data
