"""The file: a ZIP archive of model.json and NumPy arrays."""

import json
import os
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from sklearn.base import BaseEstimator

from .._reading.arguments import check_number
from .._runtime import Array
from ..geo import GroupMarginals
from .members import Members, TooLargeError
from .values import decode, encode

FORMAT, VERSION = "skcopula-model", 3
_MANIFEST = "model.json"


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Save a model in a form that later releases open, and that runs no code on loading.

    The file appears whole or not at all, and only once it has been read back. It leaves out a
    ``ConditionalAverageImputer``'s survey, which only a new fit needs.

    Parameters
    ----------
    model : estimator
        Any of skcopula's estimators or margins, a ``GroupMarginals``, or a ``Pipeline``. That may
        also hold scikit-learn's scalers, encoders, ``ColumnTransformer`` and linear models.
    path : str or Path
        The file to write. One that exists is replaced.

    Examples
    --------
    >>> import skcopula, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     skcopula.save(skcopula.margins.Poisson().fit([1, 2, 6]), f"{folder}/visits.skcopula")
    ...     round(skcopula.load(f"{folder}/visits.skcopula").mean(), 6)
    3.0
    """
    from .. import __version__

    if not isinstance(model, BaseEstimator | GroupMarginals):
        raise TypeError(f"model is a {type(model).__name__}. Call save(estimator, path).")
    arrays: list[Array] = []
    manifest = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    manifest["model"] = encode(model, arrays, type(model).__name__)
    target = Path(path).resolve()  # so that a link keeps pointing at the model
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x+b") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            try:
                _write(file, manifest, arrays, zipfile.ZIP_DEFLATED)
            except TooLargeError:  # load limits how far a file may shrink
                _write(file, manifest, arrays, zipfile.ZIP_STORED)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str], *, max_bytes: float | None = None) -> Any:
    """Open a model written by :func:`save`.

    Parameters
    ----------
    path : str or Path
        The file.
    max_bytes : int, optional
        The most that the file may unpack to. By default that is 256 MB, of which 16 MB may be
        JSON, or else 20 times the file's own size.

    Returns
    -------
    estimator

    Raises
    ------
    ValueError
        If the file is damaged or oversized, is of another kind, or comes from a newer release.
    """
    max_bytes = None if max_bytes is None else check_number("max_bytes", max_bytes)
    with Path(path).open("rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise _foreign(path)
        with _reading(path):
            members = Members(zipfile.ZipFile(file), os.fstat(file.fileno()).st_size, max_bytes)
            manifest = members.json(_MANIFEST)
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise _foreign(path)
        if (version := manifest.get("version")) not in range(1, VERSION + 1):
            raise ValueError(
                f"{path} has format version {version}, from skcopula "
                f"{manifest.get('written_by')}. This release reads up to {VERSION}. Upgrade it."
            )
        with _reading(path):
            model = decode(manifest["model"], members.array, manifest["version"])
    if not isinstance(model, BaseEstimator | GroupMarginals):
        raise _foreign(path)
    return model


def _write(file: BinaryIO, manifest: dict[str, Any], arrays: list[Array], compression: int) -> None:
    """Write the archive, and read it back as ``load`` will."""
    file.seek(0)
    file.truncate()
    with zipfile.ZipFile(file, "w", compression, compresslevel=1) as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    size = file.tell()
    members = Members(zipfile.ZipFile(file), size, None)
    written = members.json(_MANIFEST)
    try:
        decode(written["model"], members.array, VERSION)
    except (KeyError, TypeError, ValueError) as error:
        raise TypeError(
            f"The model holds a value that skcopula's format would not give back ({error!r:.200}). "
            "Leave it out, or use joblib.dump."
        ) from error


def _foreign(path: Any) -> ValueError:
    return ValueError(
        f"{path} is not a model written by skcopula.save. If it came from pickle, joblib or skops, "
        "open it with that library."
    )


@contextmanager
def _reading(path: Any) -> Iterator[None]:
    try:
        yield
    except Warning:  # one that the user has turned into an error
        raise
    except TooLargeError as error:
        raise ValueError(
            f"{path} is damaged or oversized: {error}. If you trust it, raise max_bytes."
        ) from None
    except Exception as error:  # damage can make the ZIP, JSON and array parsers raise anything
        raise ValueError(
            f"{path} is cut short or damaged ({error!r:.200}). Copy or save the model again."
        ) from error
