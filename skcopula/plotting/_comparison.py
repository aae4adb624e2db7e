"""One column's values in a reference sample, and in some others."""

from typing import Any

import numpy as np

from .._reading.columns import Column
from .._runtime import Array
from ._axes import DATA, MODEL, as_text, finish, is_skewed, label_ticks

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
        # The logarithmic part starts at a power of ten below most positive values.
        unit = 10 ** np.floor(np.log10(np.quantile(pooled[pooled > 0], 0.05))) if is_log else None
        edges = _bin_edges(values, min(sample.size for sample in samples), unit)
        shares = [np.histogram(sample, edges)[0] / max(sample.size, 1) for sample in samples]
        ax.stairs(shares[0], edges, fill=True, color=DATA, alpha=0.4, label=labels[0])
        lines = [ax.stairs(each, edges, **style) for each in shares[1:]]
        if unit:
            ax.set_xscale("symlog", linthresh=unit)
    lines[0].set_label(labels[1])
    finish(ax, as_text(column.label), "Share", legend=False)


def add_legend(ax: Any) -> None:
    """Name the samples, in room that is made above them."""
    ax.set_ylim(top=1.35 * ax.get_ylim()[1])
    ax.legend(loc="upper right")


def _bin_edges(values: Array, n_rows: int, unit: float | None) -> Array:
    """Equal bins, of log(1 + x / unit) if there is one. Edges fall between whole numbers."""
    n_bins = int(np.clip(np.sqrt(n_rows), 8, _MAX_BINS))
    if unit:
        low, high = np.log1p(values[[0, -1]] / unit)
        inner = unit * np.expm1(np.linspace(low, high, n_bins + 1))
        return np.concatenate([values[:1], inner[1:-1], values[-1:]])
    if (values == np.rint(values)).all():
        width = np.ceil((np.ptp(values) + 1) / n_bins)
        return np.arange(values[0] - 0.5, values[-1] + width, width)
    return np.linspace(values[0], values[-1], n_bins + 1)
