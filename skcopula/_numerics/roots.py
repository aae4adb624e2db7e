"""Roots of increasing functions, by Newton's method with bisection as its safeguard.

Newton's step is taken only if it lands strictly inside the bracket and is under half the step
before last (Press et al., Numerical Recipes, section 9.4). Without both conditions it can cycle
between the bracket's ends.
"""

import math
from collections.abc import Callable

import numpy as np

from .._runtime import Array, inner_kernel, kernel, warn_unconverged

MAX_ITER = 300  # inside a bracket, the safeguard reaches a float's precision in fewer


@inner_kernel
def safeguarded_step(x: float, newton: float, low: float, high: float, before_last: float) -> float:
    """The step from x, which is one end of the bracket. Newton's stands while the other is open."""
    if math.isinf(high - low) or (low < x + newton < high and abs(newton) < 0.5 * abs(before_last)):
        return newton
    return 0.5 * (low + high) - x


def find_roots(
    function: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    *,
    tolerance: float,
    max_step: float,
    subject: str,
) -> Array:
    """The root of each of many functions, to within ``tolerance`` in its value or its argument.

    ``function(which, x)`` gives the values and the derivatives of some of them, each at its own x.
    A warning names the ``subject`` if any root is not found.
    """
    x, unsolved = start.copy(), np.arange(start.size)
    state = np.tile([-np.inf, np.inf, np.inf, np.inf], (x.size, 1))
    for _ in range(MAX_ITER):
        if not unsolved.size:
            break
        values, derivatives = function(unsolved, x[unsolved])
        newton = -values / np.maximum(derivatives, np.abs(values) / max_step + 1e-300)
        going = ~(np.abs(values) <= tolerance)
        unsolved = unsolved[going]
        _advance(x, state, unsolved, newton[going])
        unsolved = unsolved[~(state[unsolved, 1] - state[unsolved, 0] <= tolerance)]
    if unsolved.size:
        warn_unconverged(
            f"For {unsolved.size:,} of {x.size:,}, the search for {subject}",
            "Distrust those, and check the model's parameters for extreme values.",
        )
    return x


@kernel
def _advance(x: Array, state: Array, which: Array, newton: Array) -> None:
    """A row of ``state`` is the bracket's two ends, the last step and the one before it."""
    for place, i in enumerate(which):
        state[i, 0 if newton[place] > 0 else 1] = x[i]
        step = safeguarded_step(x[i], newton[place], state[i, 0], state[i, 1], state[i, 3])
        x[i], state[i, 2], state[i, 3] = x[i] + step, step, state[i, 2]
