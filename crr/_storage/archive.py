"""The container: an uncompressed zip of one JSON manifest and the raw bytes of its arrays."""

from __future__ import annotations

import json
import math
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from crr._base.errors import DataError
from crr._base.version import __version__
from crr._storage.record import Damaged, Record

FORMAT, VERSION = "crr-fit", 3
_MANIFEST = "manifest.json"
_DTYPES = (
    *("bool", "float16", "float32", "float64", "complex64", "complex128"),
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)
# What zipfile and json raise on bytes that are not what they should be.
_UNREADABLE = (zipfile.BadZipFile, ValueError, EOFError, OSError, RuntimeError, OverflowError)


@dataclass(frozen=True)
class UserFunction:
    """Something of the user's that a formula calls. Only its name is written."""

    name: str
    function: object


@dataclass(frozen=True)
class Since:
    """A value that readers of formats before ``version`` would misread, or wrongly ignore.

    A file gets the lowest version that its values allow, so that older readers open what they can.
    """

    version: int
    value: object


def can_store(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.name in _DTYPES


def write_archive(file: IO[bytes], fields: Mapping[str, object]) -> dict[str, object]:
    """Write dicts, lists, text, finite numbers and arrays. Returns the user's functions."""
    arrays: list[np.ndarray] = []
    functions, versions = {}, [1]

    def encode(value: object) -> object:
        if isinstance(value, Since):
            versions.append(value.version)
            return value.value
        if isinstance(value, UserFunction):
            functions[value.name] = value.function
            return value.name
        if isinstance(value, np.generic):
            return value.item()
        if not (isinstance(value, np.ndarray) and can_store(value.dtype)):
            raise TypeError(f"{type(value).__name__} is not plain data")
        arrays.append(value)
        return {"$array": len(arrays) - 1, "dtype": value.dtype.name, "shape": value.shape}

    plain = json.loads(json.dumps(fields, default=encode, allow_nan=False))
    header = {"format": FORMAT, "version": max(versions), "written_by": __version__}
    manifest = json.dumps(header | plain)
    with zipfile.ZipFile(file, "w") as archive:
        # A bare ZipInfo has a fixed date, so equal fits give equal files.
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest)
        for number, array in enumerate(arrays):
            raw = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
            archive.writestr(zipfile.ZipInfo(f"arrays/{number}"), raw)
    return functions


def read_archive(file: IO[bytes], name: str, functions: Mapping[str, object]) -> Record:
    """The manifest with its arrays in place. They never take more memory than the file's size."""
    start, size = file.read(4), file.seek(0, os.SEEK_END)
    not_a_fit = DataError(f"{name} is not a fit saved by crr. {_hint(start)}")
    if start != b"PK\x03\x04":
        raise not_a_fit
    try:
        with zipfile.ZipFile(file) as archive:
            members = {member.filename: member for member in archive.infolist()}
            if _MANIFEST not in members:
                raise not_a_fit
            if any(member.compress_type != zipfile.ZIP_STORED for member in members.values()):
                raise Damaged("it has been compressed again, or is another program's zip")
            sizes = (max(member.file_size, member.compress_size) for member in members.values())
            if sum(sizes) > size:
                raise Damaged("it lists more bytes than it holds")
            manifest = json.loads(archive.read(members.pop(_MANIFEST)))
            if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
                raise not_a_fit
            version = Record(manifest, "", {})["version"].integer(1)
            if version > VERSION:
                raise DataError(
                    f"{name} was saved by a newer crr, in format {version}, and this one reads up "
                    f"to format {VERSION}. Upgrade crr."
                )
            _place_arrays(manifest, archive, members)
    except DataError:
        raise
    except _UNREADABLE as error:
        raise Damaged(f"it is truncated or corrupt ({str(error)[:100]})") from error
    return Record(manifest, "", functions)


def _place_arrays(node: Any, archive: zipfile.ZipFile, unread: dict[str, zipfile.ZipInfo]) -> None:
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict) and "$array" in value:
            node[key] = _read_array(Record(value, "an array", {}), archive, unread)
        elif isinstance(value, dict | list):
            _place_arrays(value, archive, unread)


def _read_array(
    record: Record, archive: zipfile.ZipFile, unread: dict[str, zipfile.ZipInfo]
) -> np.ndarray:
    name = f"arrays/{record['$array'].integer()}"
    dtype = np.dtype(record["dtype"].choice(_DTYPES))
    record.require(len(record["shape"].entries()) <= 3, "has over three axes")
    shape = [length.integer() for length in record["shape"].items()]
    # Each is read once, so that many references cannot multiply a file's size.
    record.require(name in unread, f"({name}) is missing, or is used twice")
    raw = archive.read(unread.pop(name))
    record.require(len(raw) == math.prod(shape) * dtype.itemsize, f"({name}) has the wrong size")
    stored = np.uint8 if dtype.kind == "b" else dtype.newbyteorder("<")
    return np.frombuffer(raw, stored).astype(dtype).reshape(shape)


def _hint(start: bytes) -> str:
    if not start:
        return "It is empty."
    if start[:1] == b"\x80":
        return "It looks like a pickle, which crr.load never opens, because pickles can run code."
    return "Give a file written by a fit's save()."
