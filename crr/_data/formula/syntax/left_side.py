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
    tokens = re.split(r"""("[^"]*"|'[^']*'|[+~:])""", quote_backticks(formula))
    tilde = tokens.index("~") if "~" in tokens else 0
    marked = "".join({"+": "\0", ":": "\1"}.get(token, token) for token in tokens[:tilde])
    items = [[end.strip() for end in item.split("\1")] for item in marked.split("\0")]
    check_occasions(len(items))
    if not all(len(ends) < 3 and all(map(_ONE_COLUMN.fullmatch, ends)) for ends in items):
        raise DataError(
            f"The left side of {formula!r} must be column names joined by +, as in "
            "'y1 + y2 ~ age', or a range of columns, as in 'y1:y6 ~ age', with Q('list A') for a "
            "name with spaces."
        )
    column_names, left = Names(names.columns, names.table), []
    for ends in items:
        columns = [_column(end, column_names) for end in ends]
        left += columns if len(columns) == 1 else _range(columns[0], columns[1], column_names)
        check_occasions(len(left))
    return left, "".join(tokens[tilde:])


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
    in_range = columns[start : stop + 1]
    if (numbered := _by_number(first, last, columns)) and numbered != in_range:
        warn(
            f"The range {first}:{last} follows the order of the columns in {names.table}, so it is "
            f"{listing(in_range, 12)}, and not {listing(numbered, 12)}. If that is not what you "
            "meant, reorder the columns or join their names with +."
        )
    return in_range


def _by_number(first: str, last: str, columns: list[str]) -> list[str]:
    """The columns of a range such as y1:y18, ordered by their numbers and not as text."""
    matches = {name: match for name in columns if (match := _NUMBERED.fullmatch(name))}
    if first not in matches or last not in matches or matches[first][1] != matches[last][1]:
        return []
    numbers = {
        name: int(match[2]) for name, match in matches.items() if match[1] == matches[first][1]
    }
    inside = [name for name in numbers if numbers[first] <= numbers[name] <= numbers[last]]
    return sorted(inside, key=numbers.__getitem__)
