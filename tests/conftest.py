import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import skcopula  # noqa: F401  it loads the libraries that the controller looks for

POOLS = ThreadpoolController()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def blas_limit():
    """The tests already run a process on each core, where more threads only spin."""
    with POOLS.limit(limits=1, user_api="blas"):
        yield
