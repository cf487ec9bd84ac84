"""The capture columns that a formula's left side names, one by one or as a range."""

from __future__ import annotations

import re

from crr._base.errors import DataError, listing
from crr._base.notes import warn
from crr._data.formula.syntax.expressions import Names, bare_column, quote_backticks, resolve
from crr._data.limits import check_occasions

_ONE_COLUMN = re.compile(r"""[^\W\d][\w.]*|\d+|Q\(\s*("[^"]*"|'[^']*'|\d+)\s*\)""")
_NUMBERED = re.compile(r"(.*?)(\d{1,9})")


def split_formula(formula: str, names: Names) -> tuple[list[str], str]:
    """The left side's columns, and the text of the right side from its tilde on."""
    # patsy would recurse once per occasion, and would drop a repeated one without a word.
    pieces = re.split(r"""("[^"]*"|'[^']*'|[+~:])""", quote_backticks(formula))
    tilde = pieces.index("~") if "~" in pieces else 0
    marked = "".join({"+": "\0", ":": "\1"}.get(piece, piece) for piece in pieces[:tilde])
    items = [[end.strip() for end in item.split("\1")] for item in marked.split("\0")]
    check_occasions(len(items))
    if not all(len(ends) < 3 and all(map(_ONE_COLUMN.fullmatch, ends)) for ends in items):
        raise DataError(
            f"The left side of {formula!r} must be column names joined by +, as in "
            "'y1 + y2 ~ age', or a range of columns, as in 'y1:y6 ~ age', with Q('list A') for a "
            "name with spaces."
        )
    plain, left = Names(names.columns, names.table), []
    for ends in items:
        found = [_column(end, plain) for end in ends]
        left += found if len(found) == 1 else _range(found[0], found[1], plain)
        check_occasions(len(left))
    return left, "".join(pieces[tilde:])


def _column(code: str, names: Names) -> str:
    if code in names.columns:
        return code
    code = f"Q({code!r})" if code.isdigit() else code
    return str(bare_column(resolve(code, names, "the left side")))


def _range(first: str, last: str, names: Names) -> list[str]:
    columns = [str(name) for name in names.columns]
    start, stop = columns.index(first), columns.index(last)
    if start > stop:
        raise DataError(
            f"The range {first}:{last} is empty, because {last!r} comes before {first!r} in "
            f"{names.table}. Put the columns in the order of the occasions, or join them with +."
        )
    found = columns[start : stop + 1]
    if (wanted := _by_number(first, last, columns)) and wanted != found:
        warn(
            f"The range {first}:{last} follows the order of the columns in {names.table}, so it is "
            f"{listing(found, 12)}, and not {listing(wanted, 12)}. If that is not what you meant, "
            "reorder the columns or join their names with +."
        )
    return found


def _by_number(first: str, last: str, columns: list[str]) -> list[str]:
    """What a range such as y1:y18 seems to say. Sorted as text, y10 comes before y2."""
    parts = {name: match for name in columns if (match := _NUMBERED.fullmatch(name))}
    if first not in parts or last not in parts or parts[first][1] != parts[last][1]:
        return []
    numbers = {name: int(each[2]) for name, each in parts.items() if each[1] == parts[first][1]}
    inside = [name for name in numbers if numbers[first] <= numbers[name] <= numbers[last]]
    return sorted(inside, key=numbers.__getitem__)
