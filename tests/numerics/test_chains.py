import numpy as np
import pytest
from scipy import signal

from skcopula._numerics.chains import diagnose


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_ess_of_an_autoregression(rng, rho):
    draws = signal.lfilter([1], [1, -rho], rng.normal(size=(4, 5000, 20)), axis=1)
    rhat, ess = diagnose(np.exp(3 * draws))  # ranks do not mind the heavy tail
    assert ess.mean() == pytest.approx(20_000 * (1 - rho) / (1 + rho), rel=0.07)
    assert rhat.max() < 1.02


def test_rhat_notices_chains_that_differ_in_place_scale_or_trend(rng):
    draws = rng.normal(size=(2, 1000, 3))
    draws[0, :, 0] += 1
    draws[0, :, 1] *= 3
    draws[:, :, 2] += np.linspace(0, 2, 1000)
    assert (diagnose(draws)[0] > 1.05).all()
