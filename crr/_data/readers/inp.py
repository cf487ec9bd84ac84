"""Program MARK's encounter-history files."""

from __future__ import annotations

import codecs
import os
import re
from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any, NoReturn

import numpy as np
import pandas as pd

from crr._base.arguments import is_whole
from crr._base.errors import DataError, counted, listing, quoted
from crr._base.notes import warn
from crr._data.limits import MOST_OCCASIONS, MOST_PARAMS
from crr._data.readers.histories import capture_frame, history_matrix
from crr._data.readers.unused import COUNTED_ROWS

_COMMENT = re.compile(r"/\*.*?(\*/|\Z)", re.DOTALL)
_RECORD_END = re.compile(r"\d\s*;")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_STATEMENT = re.compile(r"(glabel|comment|proc\s+title)\b", re.IGNORECASE)
_LABEL = re.compile(r"glabel\s*\(\s*(\d{1,6})\s*\)\s*=\s*(\S.*)", re.IGNORECASE)
_TRAILING_RECORD = re.compile(r"(?<!\S)[01.]{2,}([ \t]+[-+.\deE]+)+\s*\Z")
_FORM = "A record is a history, a frequency for each group, any covariates, and ';'."
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CountOrNames = int | Sequence[Hashable] | None


def read_inp(
    path: str | os.PathLike[str] | IO[str] | IO[bytes],
    groups: int | Collection[Hashable] | None = None,
    covariates: int | Collection[Hashable] | None = None,
) -> pd.DataFrame:
    """Read closed-population data from a Program MARK ``.inp`` file.

    The file does not say which numbers after a history are frequencies and which are covariates,
    so give ``groups`` or ``covariates``. Neither is needed if no record has more than one number
    other than 0.

    Parameters
    ----------
    path : str, path or open file
        In UTF-8, UTF-16 or cp1252.
    groups : int or list, optional
        How many frequencies a record has, or a label for each. The default labels are those of
        any ``glabel(1)=Males;`` statements.
    covariates : int or list of str, optional
        How many covariates follow them, or a name for each. The default names are x1, x2 ...

    Returns
    -------
    DataFrame
        A row for each frequency other than 0: the captures ``y1`` to ``yT``, ``freq``, the factor
        ``group`` if there are several groups or a label, and the covariates. **Fit it with**
        ``freq_weights="freq"``. A dot in a history comes out blank, for ``blanks="unexposed"``.
        Negative frequencies are losses on capture, and add a 0/1 column for ``lost="lost"``.

    Raises
    ------
    DataError
        With the line and the cause, for anything but closed-population data.

    Examples
    --------
    >>> import crr
    >>> import io
    >>> file = io.StringIO("/* two sexes */ 110 4 0 21.5; 011 2 3 18;")
    >>> crr.read_inp(file, groups=["female", "male"], covariates=["weight"])
       y1  y2  y3  freq   group  weight
    0   1   1   0     4  female    21.5
    1   0   1   1     2  female    18.0
    2   0   1   1     3    male    18.0
    """
    labels, names = _names(groups, "groups"), _names(covariates, "covariates")
    records = _Records.of(*read_text(path))
    (caught, blank), numbers = _histories(records), _numbers(records)
    if names is None:
        _check_ends(records)
    _check_frequencies(records, numbers[:, :1])
    n_groups = _count_groups(records, numbers, labels, names)
    labels = labels if isinstance(labels, list) else _file_labels(records, n_groups)
    freq, values = numbers[:, :n_groups], numbers[:, n_groups:]
    _check_frequencies(records, freq)
    if (unseen := freq.any(axis=1) & ~caught.any(axis=1)).any():
        records.refuse(
            int(unseen.argmax()),
            "the history has no capture, as in occupancy data. Closed-population data list only "
            "units that were seen: remove the record.",
        )
    record, group = np.nonzero(freq)
    if not len(record):
        raise DataError(f"Every frequency in {records.name} is 0, so it holds no units.")
    if empty := int((~freq.any(axis=1) & values.any(axis=1)).sum()):
        warn(
            f"Left out {counted(empty, 'record')} of {records.name} with covariates but no "
            f"frequency above 0. If the file has more than {counted(n_groups, 'group')}, those are "
            "the units of the others: correct groups= and covariates=."
        )
    columns: dict[Hashable, np.ndarray | pd.Categorical] = {
        "freq": np.abs(freq[record, group]).astype(np.int64)
    }
    if (freq < 0).any():
        columns["lost"] = (freq[record, group] < 0).astype(np.int64)
    if n_groups > 1 or isinstance(labels, list):
        levels: pd.Index = pd.Index(labels if isinstance(labels, list) else range(1, n_groups + 1))
        columns["group"] = pd.Categorical.from_codes(group, levels)
    if not isinstance(names, list):
        names = [f"x{j + 1}" for j in range(values.shape[1])]
    if clashes := [name for name in names if name in columns]:
        raise DataError(
            f"{listing(clashes)} is a column that read_inp makes. Rename the covariate."
        )
    columns |= dict(zip(names, values[record].T, strict=True))
    captures = capture_frame(caught[record], columns, blank[record])
    frame = pd.concat([captures, pd.DataFrame(columns)], axis=1)
    frame.attrs = {COUNTED_ROWS: len(frame)}
    return frame


@dataclass(frozen=True)
class _Records:
    """``pieces`` is the text between semicolons; a record is a piece that is not blank."""

    name: str
    pieces: list[str]
    histories: list[str]
    widths: list[int]
    words: list[str]
    labels: dict[int, str]

    @classmethod
    def of(cls, text: str, name: str) -> _Records:
        def blank(comment: re.Match[str]) -> str:
            # Without its own end, a comment would swallow records up to the next one's.
            if not comment[1] or _RECORD_END.search(comment[0].rpartition("/*")[0]):
                line = text.count("\n", 0, comment.start()) + 1
                raise DataError(f"Line {line} of {name}: the comment is never closed. Add '*/'.")
            return "\n" * comment[0].count("\n") or " "

        records = cls(name, _COMMENT.sub(blank, text).split(";"), [], [], [], {})
        for i, piece in enumerate(records.pieces):
            words = piece.split()
            if words and words[0][0].isalpha() and _STATEMENT.match(piece.lstrip()):
                records.take_statement(i)
            elif words:
                records.histories.append(words[0])
                records.widths.append(len(words) - 1)
                records.words.extend(words[1:])
        if not records.histories:
            raise DataError(f"There are no records in {name}. {_FORM}")
        return records

    def take_statement(self, position: int) -> None:
        """Keep a group's label, and leave only the line ends of a statement that is not data."""
        piece = self.pieces[position]
        text = piece.strip()
        if _TRAILING_RECORD.search(text.partition("\n")[2]):
            self.refuse(
                len(self.histories), "the statement runs on into a record. Is a ';' missing?"
            )
        if text.lower().startswith("glabel"):
            match = _LABEL.fullmatch(text)
            if not match or int(match[1]) in self.labels:
                self.refuse(len(self.histories), "label each group once, as in glabel(1)=Males;")
            self.labels[int(match[1])] = match[2].strip("'\"")
        self.pieces[position] = "\n" * piece.count("\n")

    def piece(self, record: int) -> int:
        return [i for i, piece in enumerate(self.pieces) if piece.strip()][record]

    def refuse(self, record: int, cause: str, word: int = 0) -> NoReturn:
        """Name the line of a record's word, where 0 is the history."""
        position = self.piece(record)
        piece = self.pieces[position]
        start = [match.start() for match in re.finditer(r"\S+", piece)][word]
        line = (
            1
            + sum(earlier.count("\n") for earlier in self.pieces[:position])
            + piece.count("\n", 0, start)
        )
        raise DataError(f"Line {line} of {self.name}: {cause}")


def _file_labels(records: _Records, n_groups: int) -> list[str] | None:
    if not records.labels:
        return None
    labels = [records.labels.get(group, str(group)) for group in range(1, n_groups + 1)]
    if not set(records.labels) <= set(range(1, n_groups + 1)) or len(set(labels)) < n_groups:
        raise DataError(
            f"The glabel statements of {records.name} ({listing(records.labels.values())}) do not "
            f"give different labels to its {counted(n_groups, 'group')}. Correct them, or list "
            "the labels in groups=."
        )
    return labels


def _histories(records: _Records) -> tuple[np.ndarray, np.ndarray]:
    histories = records.histories
    if "".join(histories).strip("01."):
        record = next(record for record, history in enumerate(histories) if history.strip("01."))
        records.refuse(record, _why_not_a_history(histories[record]))
    length = _most_common(list(map(len, histories)))
    for record, history in enumerate(histories):
        if len(history) != length:
            records.refuse(
                record,
                f"the history {quoted(history)} has {counted(len(history), 'occasion')}, where "
                f"others have {length}. Has a spreadsheet dropped leading zeros?",
            )
    if not 2 <= length <= MOST_OCCASIONS:
        records.refuse(
            0,
            f"the history has {counted(length, 'occasion')}. It must have from 2 to "
            f"{MOST_OCCASIONS:,}, written without spaces, as in 0110.",
        )
    return history_matrix(histories, length)


def _why_not_a_history(word: str) -> str:
    shown, others = quoted(word), set(word) - set("01.")
    if others & set(",\"'") or len(others) > 4 or word.isalpha():
        return f"{shown} is not a history of 0s and 1s. {_FORM} Put other text in /* */."
    return (
        f"the history {shown} has the code {listing(sorted(others))}, as in multi-state or "
        "dead-recovery data. Closed-population data have only 0, 1 and a dot for 'not sampled'."
    )


def _numbers(records: _Records) -> np.ndarray:
    """Records x the numbers after the history."""
    width = _most_common(records.widths)
    for i, n_values in enumerate(records.widths):
        if n_values != width or not 0 < n_values <= MOST_PARAMS:
            others = f", where others have {width}" if n_values != width else ""
            lines = records.pieces[records.piece(i)].strip().count("\n")
            hint = "Is a ';' missing?" if lines else _FORM
            records.refuse(
                i, f"the history has {counted(n_values, 'value')} after it{others}. {hint}"
            )
    if records.pieces[-1].strip():
        records.refuse(-1, "the record does not end with ';'. If the file is whole, add it.")
    number_of = {
        word: float(word) if _NUMBER.fullmatch(word) else np.nan for word in set(records.words)
    }
    numbers = np.fromiter(map(number_of.__getitem__, records.words), float, len(records.words))
    if not (finite := np.isfinite(numbers)).all():
        i = int(finite.argmin())
        word = records.words[i]
        hint = "Use a decimal point, and no other separator." if "," in word else _FORM
        records.refuse(i // width, f"{quoted(word)} is not a number. {hint}", i % width + 1)
    return numbers.reshape(-1, width)


def _check_ends(records: _Records) -> None:
    """Refuse records that lack their ';', which would pass for one with many covariates."""
    history = re.compile(rf"^[ \t]*[01.]{{{len(records.histories[0])}}}[ \t]+-?\d", re.MULTILINE)
    for record, piece in enumerate(filter(None, map(str.strip, records.pieces))):
        if "\n" in piece and history.search(piece, piece.index("\n")):
            records.refuse(
                record,
                "the record runs on into a line that looks like another. Is a ';' missing? If "
                "not, give covariates=.",
            )


def _most_common(sizes: list[int]) -> int:
    return Counter(sizes).most_common(1)[0][0]


def _check_frequencies(records: _Records, freq: np.ndarray) -> None:
    bad = (freq % 1 != 0) | (np.abs(freq) > 2**53)
    if bad.any():
        record, group = np.argwhere(bad)[0]
        value = freq[record, group]
        cause = "is not a count. If it is a covariate, check groups= and covariates=."
        records.refuse(record, f"the frequency {value:g} {cause}", group + 1)


def _count_groups(
    records: _Records, numbers: np.ndarray, groups: _CountOrNames, covariates: _CountOrNames
) -> int:
    width = numbers.shape[1]
    n_groups, n_covariates = (
        len(spec) if isinstance(spec, Sequence) else spec for spec in (groups, covariates)
    )
    if n_groups is None and n_covariates is None:
        # A record with one number other than 0 can only be of one group, with no covariates.
        several = np.count_nonzero(numbers, axis=1) > 1
        if several.any() and len(records.labels) < width:
            records.refuse(
                int(several.argmax()),
                f"the {width} numbers after the history could be groups' frequencies or "
                f"covariates. Say which, as in groups={width}, or groups=1 for one frequency and "
                f"{counted(width - 1, 'covariate')}.",
            )
        return width
    if n_groups is None:
        n_groups = width - (n_covariates or 0)
    if not 1 <= n_groups <= width or n_covariates not in (None, width - n_groups):
        records.refuse(
            0,
            f"the history has {counted(width, 'number')} after it, which does not fit "
            f"{counted(max(n_groups, 1), 'group')} and {counted(n_covariates or 0, 'covariate')}. "
            "Check groups= and covariates=.",
        )
    return n_groups


def _names(spec: Any, role: str) -> _CountOrNames:
    """A count or a list of labels."""
    if spec is None:
        return None
    if is_whole(spec):
        least = int(role == "groups")
        if not least <= int(spec) <= MOST_PARAMS:
            raise DataError(f"{role} must be from {least} to {MOST_PARAMS:,}, not {spec}.")
        return int(spec)
    if isinstance(spec, Mapping | set) or not hasattr(spec, "__len__"):
        raise DataError(f"{role} must be a count, or a list of names in the file's order.")
    names = [spec] if isinstance(spec, str) else list(spec)
    plain = all(pd.api.types.is_scalar(name) and not pd.isna(name) for name in names)
    if not plain or len(set(names)) < len(names):
        raise DataError(f"{role} must list different names, none missing: see {listing(names)}.")
    return names


def read_text(path: object) -> tuple[str, str]:
    """The text, with every line end as a newline, and the file's name for messages."""
    if hasattr(path, "read"):
        try:
            content, name = path.read(), "the file"
        except UnicodeError as error:
            raise DataError(
                "The file was opened in the wrong encoding. Give its name, or open it with 'rb'."
            ) from error
    elif isinstance(path, str | os.PathLike):
        with open(os.path.expanduser(path), "rb") as file:
            content, name = file.read(), repr(os.path.basename(path))
    else:
        raise DataError(f"path must be a file's name or an open file, not {type(path).__name__}.")
    text = content if isinstance(content, str) else _decode(content)
    if "\0" in text:
        line = len(text[: text.index("\0") + 1].splitlines())
        raise DataError(f"Line {line} of {name} has a NUL, which is not text. Save as plain text.")
    # Joined files have byte-order marks inside, and DOS ended a file with Ctrl-Z.
    text = text.replace("\ufeff", " ").replace("\x1a", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n"), name


def _decode(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    even, odd = content[::2].count(0), content[1::2].count(0)
    if 4 * abs(even - odd) > len(content):
        return content.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Data are ASCII, so the wrong code page can only change the words of a comment.
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
