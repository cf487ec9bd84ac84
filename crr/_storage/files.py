"""Save and load fits of any kind.

Each kind of fit passes its fields to ``save_fit``, and registers the function that reads them back.
A capture model inherits ``save``. Any other kind does this in its own package:

    def save(self, path, remove_data=False):
        save_fit(path, "MyModel", {"formulas": write_formulas(...), "params": array})

    @reader("MyModel")
    def _read(record):
        return MyResults(read_formulas(record["formulas"]), record["params"].array(None))

Name every field yourself, list them in docs/saving.md, and commit a saved file as a test fixture.
"""

from __future__ import annotations

import os
import secrets
import shutil
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

from crr._base.errors import CRRError, DataError, quoted
from crr._base.notes import withheld
from crr._storage.archive import read_archive, write_archive
from crr._storage.record import Damaged, Record

Reader = Callable[[Record], object]
_READERS: dict[str, Reader] = {}
# pandas sets warning filters for a moment, and threads that overlap there leave them behind.
_ONE_AT_A_TIME = threading.RLock()


def reader(kind: str) -> Callable[[Reader], Reader]:
    """Mark the function that makes results from a saved fit of this kind."""
    return lambda function: _READERS.setdefault(kind, function)


def save_fit(path: str | os.PathLike[str], kind: str, fields: Mapping[str, object]) -> None:
    """Write a file beside ``path`` and load it back; only then does it replace what was there."""
    target = Path(os.path.realpath(_checked(path)))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r} to save the fit in.")
    if target.exists() and not target.is_file():
        raise DataError(f"{str(path)!r} is a folder or a device. Give the name of a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"{str(path)!r} is read-only.")
    draft = target.with_name(f".crr-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "x+b") as file:
            if target.exists():
                shutil.copymode(target, draft)
            functions = write_archive(file, {"kind": kind, "fields": fields})
            file.flush()
            os.fsync(file.fileno())
            file.seek(0)
            try:
                _read(file, "The file", functions)
            except CRRError as error:
                raise DataError(
                    f"The fit was not saved, because it would not load again: {error}"
                ) from error
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def load(path: str | os.PathLike[str], *, functions: Mapping[str, object] | None = None) -> Any:
    """Open a fit that its ``save`` method wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The file.
    functions : dict, optional
        Your own functions that the formulas call, by the names used there, such as
        ``{"logit": logit}`` or ``{"special.expit": special.expit}``. The file holds only names.

    Returns
    -------
    results
        Of the class that was saved.

    Raises
    ------
    DataError
        If the file is truncated, inconsistent, not crr's, or from a newer crr.

    Examples
    --------
    >>> import crr
    >>> import tempfile
    >>> formula = "y1:y6 ~ caught_before + sex + age + np.log(weight)"
    >>> res = crr.ConditionalLogitCR.from_formula(formula, crr.datasets.deer_mice()).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/mice.crr")
    ...     loaded = crr.load(f"{folder}/mice.crr")
    >>> round(loaded.population_size().value, 1)
    47.8
    """
    if not isinstance(functions, Mapping | None):
        raise DataError("functions must be a dict from name to function: {'logit': logit}.")
    with open(_checked(path), "rb") as file:
        try:
            return _read(file, repr(str(path)), functions or {})
        except Damaged as error:
            raise DataError(
                f"{str(path)!r} cannot be loaded: {str(error).rstrip('.')}. Copy the file again, "
                "or save the fit afresh."
            ) from error


def _read(file: IO[bytes], name: str, functions: Mapping[str, object]) -> object:
    record = read_archive(file, name, functions)
    kind = record["kind"].text()
    if kind not in _READERS:
        raise DataError(f"{name} holds a {quoted(kind)}, which needs a newer crr. Upgrade crr.")
    # The data's warnings were given when the model was built, and stay in the notes.
    with _ONE_AT_A_TIME, withheld():
        return _READERS[kind](record["fields"])


def _checked(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be a file's name, not {type(path).__name__}.")
    return os.path.expanduser(os.fsdecode(path))
