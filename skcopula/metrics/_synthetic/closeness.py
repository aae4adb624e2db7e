"""How close a synthetic table comes to the rows that its model saw."""

import numpy as np

from ..._numerics.tally import hash_values
from ..._runtime import Array, chunks

_BLOCK_PAIRS = 250_000


def dcr_share(rows: Array, train: Array, holdout: Array, is_label: Array, ranges: Array) -> float:
    """The fraction of rows whose closest record is in ``train``. A tie counts half."""
    near, far = (_closest(rows, records, is_label, ranges) for records in (train, holdout))
    return float(np.where(np.isclose(near, far, rtol=1e-9, atol=0), 0.5, near < far).mean())


def copy_rate(rows: Array, train: Array) -> float:
    """The fraction of rows that equal a row which ``train`` holds once."""
    keys, counts = np.unique(hash_values(train.T, len(train)), return_counts=True)
    return float(np.isin(hash_values(rows.T, len(rows)), keys[counts == 1]).mean())


def _closest(rows: Array, records: Array, is_label: Array, ranges: Array) -> Array:
    """The least L1 distance, on numbers over their ranges and on one-hot labels.

    So two labels are 2 apart. A missing number is 1 from an observed one.
    """
    rows, records = (
        np.asfortranarray(each / np.where(is_label, 1, ranges)) for each in (rows, records)
    )
    result = np.empty(len(rows))
    for part in chunks(len(rows), _BLOCK_PAIRS // len(records)):
        total = np.zeros((part.stop - part.start, len(records)))
        for first, second, is_one_hot in zip(rows[part].T, records.T, is_label, strict=True):
            distances = np.abs(first[:, None] - second)
            if np.isnan(first).any() or np.isnan(second).any():
                distances = np.fmax(distances, np.isnan(first)[:, None] != np.isnan(second))
            total += 2 * (distances > 0) if is_one_hot else distances
        result[part] = total.min(axis=1)
    return result
