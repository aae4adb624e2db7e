"""The vectorised exp and log1p, against mpmath."""

import mpmath
import numpy as np
import pytest

from skcopula._numerics.elementary import exp_in_place, log1p_in_place
from skcopula._runtime import kernel


@kernel
def both(x, y):
    exp_in_place(x, x.size)
    log1p_in_place(y, y.size)


def test_both_are_good_to_two_units_in_the_last_place(rng):
    sizes = np.geomspace(1e-300, 1, 100)
    x = np.concatenate([rng.uniform(-707, 709, 500), sizes, -sizes, [0.0]])
    y = np.concatenate([rng.uniform(-1, 3, 500), sizes, 1 / sizes, -sizes[:-1], [0.0]])
    with mpmath.workdps(40):
        exps, logs = [float(mpmath.exp(v)) for v in x], [float(mpmath.log1p(v)) for v in y]
    both(x, y)
    assert x == pytest.approx(exps, rel=4.5e-16, abs=0)
    assert y == pytest.approx(logs, rel=4.5e-16, abs=0)


def test_an_underflow_is_zero_and_nan_stays():
    x, y = np.array([-800, -1e300, -np.inf, np.nan]), np.array([np.nan])
    both(x, y)
    np.testing.assert_array_equal([*x, *y], [0, 0, 0, np.nan, np.nan])
