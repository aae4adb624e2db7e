import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from skcopula._latent.boxes.bivariate import rectangle
from skcopula._latent.boxes.normal import quantile, truncated_moments, truncated_quantile

INF = np.inf
INTERVALS = [
    (-INF, INF), (-INF, 1.2), (0.3, INF), (-1, 2), (2, 2.101), (2, 2.099), (7.9, INF), (8.1, INF),
    (-INF, -40), (300, 300.001), (1, 1 + 1e-9), (-50, 3), (-9, -8.5), (3000, INF),
]  # fmt: skip


def test_quantile_matches_scipy():
    p = np.concatenate([np.logspace(-300, -1, 300), np.linspace(0.1, 1 - 1e-12, 300)])
    np.testing.assert_allclose([quantile(each) for each in p], special.ndtri(p), rtol=1e-13)


@pytest.mark.parametrize(("a", "b"), INTERVALS)
def test_truncated_moments_match_mpmath(a, b):
    with mp.workdps(80):
        lo, hi = mp.mpf(max(a, -1e4)), mp.mpf(min(b, 1e4))
        mass = mp.ncdf(hi) - mp.ncdf(lo) if lo < 0 else mp.ncdf(-lo) - mp.ncdf(-hi)
        raw = [1]
        for n in range(4):
            edge = (lo**n * mp.npdf(lo) - hi**n * mp.npdf(hi)) / mass
            raw.append(n * raw[n - 1] + edge)
        mean = raw[1]
        c2, c3, c4 = (
            sum(mp.binomial(n, i) * raw[i] * (-mean) ** (n - i) for i in range(n + 1))
            for n in (2, 3, 4)
        )
        expected = np.array([mp.log(mass), mean, c2, c3 / c2**1.5, c4 / c2**2 - 3], float)
    log_mass, mean, var, third, fourth = truncated_moments(float(a), float(b))
    np.testing.assert_allclose([log_mass, mean], expected[:2], rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(var, expected[2], rtol=1e-9)
    np.testing.assert_allclose([third / var**1.5, fourth / var**2], expected[3:], atol=1e-5)


@pytest.mark.parametrize(("a", "b"), INTERVALS)
def test_truncated_quantiles_match_scipy(a, b):
    for u in (0.001, 0.4, 0.999):
        x = truncated_quantile(float(a), float(b), u)[0]
        assert x == pytest.approx(stats.truncnorm.ppf(u, a, b), abs=1e-6)


def mp_rectangle(a1, b1, a2, b2, rho):
    s = mp.sqrt(1 - mp.mpf(rho) ** 2)

    def height(x):
        lo, hi = (a2 - rho * x) / s, (b2 - rho * x) / s
        return mp.npdf(x) * (mp.ncdf(hi) - mp.ncdf(lo) if lo < 0 else mp.ncdf(-lo) - mp.ncdf(-hi))

    low, high = max(a1, -40), min(b1, 40)
    marks = [low, high, 0] + [
        edge * k for edge in (a2, b2) if np.isfinite(edge) for k in (rho, 1 / rho)
    ]
    cuts = {m + sign * 4.0**k for m in marks for k in range(-7, 2) for sign in (-1, 0, 1)}
    cuts = sorted(cut for cut in cuts | set(range(-12, 13, 2)) if low <= cut <= high)
    top = max(height(mp.mpf(cut)) for cut in cuts)
    return float(
        mp.log(top * mp.quad(lambda x: height(x) / top, cuts, method="gauss-legendre", maxdegree=3))
    )


@pytest.mark.slow
@pytest.mark.parametrize("rho", [-0.9999, -0.6, 0.05, 0.9, 0.9999])
@pytest.mark.parametrize(
    "box",
    [
        (-INF, 0.5, -INF, -0.3),
        (6.0, INF, 7.0, INF),
        (-INF, -3.0, 2.0, INF),
        (3.0, 3.0001, -INF, 1.2),
        (-0.4, 0.3, 0.1, 2.0),
        (4.0, 4.00002, 3.9, 3.9001),
    ],
)
def test_rectangle_matches_mpmath(box, rho):
    expected = mp_rectangle(*box, rho)
    assert rectangle(*box, rho, False)[0] == pytest.approx(expected, abs=1e-9, rel=1e-10)
    assert rectangle(*box, rho, True)[0] == pytest.approx(expected, abs=3e-4, rel=1e-6)


def test_deep_tail_figure():
    assert rectangle(-INF, -8.0, -INF, -8.0, 0.5, False)[0] == pytest.approx(-47.77282, abs=1e-5)


@pytest.mark.parametrize(
    "box",
    [(0.5, INF, -INF, 1.0), (0.3, 0.3, -1.0, 0.2), (0.3, 0.3, 1.0, 1.0), (1.0, 1.5, 2.0, 2.01)],
)
@pytest.mark.parametrize("rho", [-0.8, 0.0, 0.6])
def test_rectangle_derivatives_match_finite_differences(box, rho):
    behind, here, ahead = (rectangle(*box, rho + step, False) for step in (-1e-5, 0.0, 1e-5))
    assert here[1] == pytest.approx((ahead[0] - behind[0]) / 2e-5, rel=1e-6, abs=1e-7)
    assert here[2] == pytest.approx((ahead[1] - behind[1]) / 2e-5, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("box", [(0.5, INF, -INF, 1.0), (-0.4, 0.3, 0.1, 2.0), (-1, 1, -INF, 0.2)])
@pytest.mark.parametrize("rho", [-0.9, 0.3, 0.7, 0.97])
def test_rectangle_moments_match_a_grid(box, rho):
    nodes, weights = np.polynomial.legendre.leggauss(150)
    a1, b1, a2, b2 = np.clip(box, -9.0, 9.0)
    x, y = np.meshgrid(a1 + (b1 - a1) * (nodes + 1) / 2, a2 + (b2 - a2) * (nodes + 1) / 2)
    mass = np.outer(weights, weights) * np.exp(
        -(x * x - 2 * rho * x * y + y * y) / (2 - 2 * rho**2)
    )
    expected = [np.average(term, weights=mass) for term in (x, y, x * x, y * y, x * y)]
    assert rectangle(*map(float, box), rho, False)[3:] == pytest.approx(expected, abs=1e-9)
