"""Purchases of bacon and eggs."""

import numpy as np
import pandas as pd

# Households by trips with eggs (rows) and trips with bacon (columns).
_HOUSEHOLDS = np.array(
    [
        [254, 34, 8, 0, 1],
        [115, 29, 8, 0, 1],
        [42, 16, 3, 4, 1],
        [13, 6, 3, 1, 0],
        [6, 1, 1, 1, 0],
    ]
)


def load_bacon_and_eggs() -> pd.DataFrame:
    """Load how often 548 households bought eggs and bacon in four shopping trips.

    The counts are from an Information Resources, Inc. panel. They were reported by Danaher and
    Hardie (2005), and again in Table 1 of Danaher and Smith (2011), *Modeling Multivariate
    Distributions Using Copulas: Applications in Marketing*, Marketing Science 30(1).

    Returns
    -------
    DataFrame of shape (548, 2)
        ``eggs`` and ``bacon``, from 0 to 4. The source is a table of counts, so the rows are put in
        a fixed shuffled order, which makes unshuffled cross-validation folds alike.
    """
    cells = np.repeat(np.arange(_HOUSEHOLDS.size), _HOUSEHOLDS.ravel())
    # RandomState, because its stream is the same in every NumPy release.
    eggs, bacon = np.divmod(np.random.RandomState(0).permutation(cells), len(_HOUSEHOLDS))
    return pd.DataFrame({"eggs": eggs, "bacon": bacon})
