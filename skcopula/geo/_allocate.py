"""Moving counts from one geography to another."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.records import Records
from .._core.validation import show, warn
from ..exceptions import DataWarning
from ._groups import find_groups, learn_groups, table_keys
from ._marginals import group_table


def allocate_counts(
    counts: Any, overlap: Any, source: Any, target: Any, share: Any = None
) -> pd.DataFrame:
    """Move counts between overlapping areas, such as from block groups to ZIP codes.

    Parameters
    ----------
    counts : DataFrame
        Counts (not shares), indexed by the source area.
    overlap : frame
        A row for each pair of areas that overlap.
    source, target : label or position
        The columns of ``overlap`` that name them.
    share : label or position, optional
        A column that measures each overlap, in people or land. By default an area is split equally,
        as in section 5.1 of Duan, Sancheti and Sudhir (2007).

    Returns
    -------
    DataFrame
        The counts, indexed by the target area.
    """
    labels, columns, values = group_table(counts, "counts")
    pairs = Records(overlap)
    sources = find_groups(pairs.series[pairs.find(source, "source")], table_keys(labels, "counts"))
    targets, _, names = learn_groups(pairs.series[position := pairs.find(target, "target")])
    pairs.refuse(targets < 0, position, "Name the target area, or drop the row.")
    sizes = (
        np.ones(pairs.n_rows)
        if share is None
        else pairs.numbers(position := pairs.find(share, "share"))
    )
    pairs.refuse(sizes < 0, position, "An overlap cannot be negative.")
    links = pd.DataFrame({"source": sources, "target": targets, "size": sizes})[
        (sources >= 0) & (sizes > 0)
    ]
    links = links.drop_duplicates() if share is None else links

    lost = np.setdiff1d(np.arange(len(labels)), links["source"])
    lost = np.union1d(lost, np.flatnonzero(np.isnan(values).any(axis=1)))
    if lost.size:
        warn(
            f"{lost.size} areas of counts, such as {show(labels[lost[0]])}, are not in the overlap "
            "table or have withheld figures. They are left out.",
            DataWarning,
        )
    links = links[~links["source"].isin(lost)]
    fractions = (links["size"] / links.groupby("source")["size"].transform("sum")).to_numpy()
    moved = pd.DataFrame(values[links["source"]] * fractions[:, None], columns=columns)
    moved = moved.groupby(links["target"].to_numpy()).sum()
    return moved.set_axis(
        pd.Index(
            [names[code] for code in moved.index], name=pairs.labels[pairs.find(target, "target")]
        )
    )
