"""One column's values in a reference sample, and in some others."""

from typing import Any

import numpy as np

from .._reading.columns import Column
from .._runtime import Array
from ._axes import DATA, MODEL, as_text, finish, is_skewed, label_ticks, log_scale

_MAX_LEVELS, _MAX_BINS = 15, 30


def compare_samples(
    ax: Any, column: Column, reference: Array, others: list[Array], labels: tuple[str, str]
) -> None:
    """Bars for the reference. Each other sample has dots on a few levels, or else an outline."""
    samples = [sample[~np.isnan(sample)] for sample in (reference, *others)]
    values, counts = np.unique(pooled := np.concatenate(samples), return_counts=True)
    style = {"color": MODEL, "alpha": max(len(others) ** -0.5, 0.25)}
    if column.levels or values.size <= _MAX_LEVELS:
        shown = np.sort(values[np.argsort(-counts, kind="stable")[:_MAX_LEVELS]])
        shares = [
            (sample[:, None] == shown).sum(axis=0) / max(sample.size, 1) for sample in samples
        ]
        ax.bar(range(shown.size), shares[0], color=DATA, alpha=0.4, label=labels[0])
        lines = ax.plot(np.transpose(shares[1:]), "o", ms=4, **style)
        names = column.decode(shown) if column.levels else map(column.write, shown)
        rotation = 90 if column.levels or column.is_recoded else 0
        ax.set_xticks(range(shown.size), [as_text(name) for name in names], rotation=rotation)
    else:
        is_log = label_ticks(ax.xaxis, column) and is_skewed(pooled)
        edges = _bin_edges(values, min(sample.size for sample in samples), is_log)
        shares = [np.histogram(sample, edges)[0] / max(sample.size, 1) for sample in samples]
        ax.stairs(shares[0], edges, fill=True, color=DATA, alpha=0.4, label=labels[0])
        lines = [ax.stairs(each, edges, **style) for each in shares[1:]]
        if is_log:
            log_scale(ax.set_xscale)
    lines[0].set_label(labels[1])
    finish(ax, as_text(column.label), "Share", legend=False)


def _bin_edges(values: Array, n_rows: int, is_log: bool) -> Array:
    """Equal bins on the axis's scale. On whole numbers, the edges fall between them."""
    forward, back = (np.log1p, np.expm1) if is_log else (np.positive, np.positive)
    n_bins = int(np.clip(np.sqrt(n_rows), 8, _MAX_BINS))
    if not is_log and (values == np.rint(values)).all():
        width = np.ceil((np.ptp(values) + 1) / n_bins)
        return np.arange(values[0] - 0.5, values[-1] + width, width)
    edges = back(np.linspace(forward(values[0]), forward(values[-1]), n_bins + 1))
    edges[[0, -1]] = values[[0, -1]]
    return edges
