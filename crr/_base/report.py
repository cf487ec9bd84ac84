"""Tables and notes in the look of statsmodels, with users' labels escaped in every format."""

from __future__ import annotations

import csv
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_LATEX |= {"*": "{*}"}  # after the end of a row it would be read as part of that command
_FIGURE = re.compile(r"-?(\d[\d,]*(\.\d*)?(e[-+]\d+)?%?|inf)")
_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")


@dataclass(frozen=True)
class Grid:
    """Rows of text. ``align`` has an "l" or an "r" for each column."""

    rows: Sequence[Sequence[str]]
    align: str
    has_header: bool = True


class Report(Summary):
    """A title, then grids and paragraphs in order."""

    def __init__(self, title: str, blocks: Sequence[Grid | str]) -> None:
        super().__init__()
        self._title, self._blocks = title, list(blocks)
        self._grids = [block for block in blocks if isinstance(block, Grid)]
        self.tables = [_Table(grid) for grid in self._grids]

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        self._blocks += etext

    def as_text(self) -> str:
        width = max(_WIDTH, *(sum(_widths(grid)) + 2 * len(grid.align) - 2 for grid in self._grids))
        lines = [self._title.center(width).rstrip(), "=" * width]
        for block, following in zip(self._blocks, [*self._blocks[1:], None], strict=True):
            lines += textwrap.wrap(block, width) if isinstance(block, str) else _text(block, width)
            if not (isinstance(block, str) and isinstance(following, str)):
                lines.append("=" * width)
        return "\n".join(lines)

    def as_csv(self) -> str:
        """The title, tables and notes in order, every row with the same number of fields."""
        rows = [[_csv_text(self._title)]]
        for block in self._blocks:
            rows += [[_csv_text(block)]] if isinstance(block, str) else _csv_cells(block)
        return _csv(rows)

    def as_html(self) -> str:
        blocks = (f"<p>{escape(b)}</p>" if isinstance(b, str) else _html(b) for b in self._blocks)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">\n'
            f"<p><strong>{escape(self._title)}</strong></p>\n" + "\n".join(blocks) + "\n</div>"
        )

    def as_latex(self) -> str:
        blocks = (latex_text(b) if isinstance(b, str) else _latex(b) for b in self._blocks)
        title = rf"\textbf{{{latex_text(self._title)}}}"
        return "\\begin{center}\n" + "\n\n\\medskip\n".join([title, *blocks]) + "\n\\end{center}"


class _Table(SimpleTable):
    """One of a report's ``tables``. statsmodels' own would write the labels as they stand."""

    def __init__(self, grid: Grid) -> None:
        super().__init__([list(row) for row in grid.rows])
        self._layout = replace(grid, rows=())

    def as_csv(self, *, colsep: str = ",", **fmt_dict: object) -> str:
        return _csv(_csv_cells(self._grid()), colsep)

    def as_html(self, **fmt_dict: object) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{_html(self._grid())}</div>'

    def as_latex_tabular(self, center: bool = True, **fmt_dict: object) -> str:
        table = _latex(self._grid())
        return f"\\begin{{center}}\n{table}\n\\end{{center}}" if center else table

    def _grid(self) -> Grid:
        """The cells as they are now: users edit and extend these tables."""
        width = max(map(len, self))
        rows = [[*map(str, row), *[""] * (width - len(row))] for row in self]
        return replace(self._layout, rows=rows, align=self._layout.align.ljust(width, "r")[:width])


def fact_grid(facts: Sequence[tuple[str, str]]) -> Grid:
    """Names and values, in two halves side by side."""
    cells = [[f"{name}:", value] for name, value in facts] + [["", ""]] * (len(facts) % 2)
    half = len(cells) // 2
    return Grid(
        [a + b for a, b in zip(cells[:half], cells[half:], strict=True)], "lrlr", has_header=False
    )


def coefficient_grid(results: Any, alpha: float, hidden: np.ndarray | bool = False) -> Grid:
    """statsmodels' table of coefficients. Those marked ``hidden`` have no estimate to show."""
    letter, limits = "t" if results.use_t else "z", results.conf_int(alpha)
    rows = [["", "coef", "std err", letter, f"P>|{letter}|", *limit_headers(alpha)]]
    columns = [results.params, results.bse, results.tvalues, results.pvalues, limits[0], limits[1]]
    hidden = np.broadcast_to(hidden, len(limits))
    for name, hide, coef, se, t, p, lower, upper in zip(
        limits.index, hidden, *columns, strict=True
    ):
        figures = [
            _figure(coef, 4),
            _figure(se),
            f"{t:.3f}",
            f"{p:.3f}",
            _figure(lower),
            _figure(upper),
        ]
        rows.append([str(name), *(["boundary", "", "", "", "", ""] if hide else figures)])
    return Grid(rows, "lrrrrrr")


def limit_headers(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def latex_text(text: str) -> str:
    return re.sub(
        r"[\\~^<>|\[\]#$%&_{}]|^\*",
        lambda match: _LATEX.get(match[0], "\\" + match[0]),
        _one_line(text),
    )


def _one_line(text: str) -> str:
    return _CONTROL.sub(" ", text)


def _csv(rows: Sequence[Sequence[str]], separator: str = ",") -> str:
    width, file = max(map(len, rows)), io.StringIO()
    writer = csv.writer(file, delimiter=separator, lineterminator="\n")
    writer.writerows([*row, *[""] * (width - len(row))] for row in rows)
    return file.getvalue()


def _csv_cells(grid: Grid) -> list[list[str]]:
    """Figures lose their thousands marks, so that they read back as numbers."""

    def cells(row: Sequence[str]) -> Iterable[str]:
        for cell, side in zip(row, grid.align, strict=True):
            if _FIGURE.fullmatch(cell):
                yield cell.replace(",", "") if side == "r" else cell
            else:
                yield _csv_text(cell)

    return [list(cells(row)) for row in grid.rows]


def _csv_text(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the text as a formula."""
    text = _one_line(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _figure(value: float, decimals: int = 3) -> str:
    plain = value == 0 or 10.0 ** (1 - decimals) <= abs(value) < 1e5
    return f"{value:.{decimals}f}" if plain else f"{value:.3g}"


def _widths(grid: Grid) -> list[int]:
    return [max(map(len, column)) for column in zip(*grid.rows, strict=True)]


def _text(grid: Grid, width: int) -> list[str]:
    widths = _widths(grid)
    right = [position for position, side in enumerate(grid.align) if side == "r"] or [
        len(widths) - 1
    ]
    spare = width - sum(widths) - 2 * len(widths) + 2
    for turn in range(spare):
        widths[right[turn % len(right)]] += 1
    lines = [
        "  ".join(
            _one_line(cell.ljust(size) if side == "l" else cell.rjust(size))
            for cell, size, side in zip(row, widths, grid.align, strict=True)
        ).rstrip()
        for row in grid.rows
    ]
    return [lines[0], "-" * width, *lines[1:]] if grid.has_header else lines


def _html(grid: Grid) -> str:
    def row(cells: Sequence[str], header: bool) -> str:
        tags = ["th" if header or side == "l" else "td" for side in grid.align]
        sides = ["left" if side == "l" else "right" for side in grid.align]
        return "".join(
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for tag, side, cell in zip(tags, sides, cells, strict=True)
        )

    rows = (
        row(cells, header=grid.has_header and position == 0)
        for position, cells in enumerate(grid.rows)
    )
    return '<table class="simpletable">\n' + "".join(f"<tr>{r}</tr>\n" for r in rows) + "</table>"


def _latex(grid: Grid) -> str:
    lines = [" & ".join(map(latex_text, row)) + r" \\" for row in grid.rows]
    if grid.has_header:
        lines.insert(1, r"\hline")
    return "\n".join(
        [rf"\begin{{tabular}}{{{grid.align}}}", r"\hline", *lines, r"\hline", r"\end{tabular}"]
    )
