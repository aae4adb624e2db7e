"""Gauss-Legendre rules, as constants that kernels can read."""

import numpy as np

# Row n holds the n-point rule on [0, 1].
NODES, WEIGHTS = np.zeros((2, 25, 24))
for _n in (*range(1, 13), 24):
    _x, _w = np.polynomial.legendre.leggauss(_n)
    NODES[_n, :_n], WEIGHTS[_n, :_n] = (_x + 1) / 2, _w / 2
