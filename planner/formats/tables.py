"""Delimited text as spreadsheets and scripts save it.

The delimiter is the first under which some early line is the header the caller is looking for.
The decimal mark is settled once for the whole table, so that 1,234 is never read in two ways.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from planner.checks import Array, InputError
from planner.formats import fields
from planner.formats.limits import MAX_MAGNITUDE, enforce

Row: TypeAlias = tuple[int, list[str]]  # a line number and its cells

DELIMITERS = ";\t|, "  # the comma comes late, because it may be a decimal mark
LONGITUDE, LATITUDE = ("longitude", "lon", "lng", "long"), ("latitude", "lat")
_TITLE_ROWS = 50
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_SI_UNIT = re.compile(r"(m|met(er|re)s?|s|sec|seconds?|rad|radians?|1|-|)(/s(\^?2|²)?)?")
_SUMMARY = re.compile(
    r"\b((grand|sub)?tota(l[es]?|al|ux)|sum(s|a|me|ma)?|som(me|ma|a)?|gesamt\w*|ergebnis|итого|合計|"
    r"合计|average|avg|mean|mittelwert|moyenne)\b",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[Row]
    delimiter: str

    def column(self, *names: str) -> int | None:
        """The index of the column that goes by any of `names`."""
        wanted = set(map(fields.fold, names))
        found = [index for index, cell in enumerate(self.header) if heading(cell) in wanted]
        if len(found) > 1:
            raise InputError(f"{names[0]}: the header has this column twice")
        return found[0] if found else None

    def numbers(
        self, columns: Sequence[int], *, decimal: str | None = None, largest: float = MAX_MAGNITUDE
    ) -> Array:
        """The values in `columns`, with NaN for an empty cell."""
        for title in (self.header[column] for column in columns):
            unit = _UNIT.search(title)
            if heading(title) in LONGITUDE + LATITUDE:
                continue
            if unit and not _SI_UNIT.fullmatch(unit[1].strip().lower()):
                raise InputError(f"{title:.60}: units must be metres, seconds and radians")
        values = self._read(columns, decimal, largest)
        self._refuse_totals(columns, np.nan_to_num(values))
        return values

    def _read(self, columns: Sequence[int], decimal: str | None, largest: float) -> Array:
        plain = self._plain_numbers(columns) if decimal != "," else None
        if plain is not None and np.abs(plain).max(initial=0) <= largest:
            return plain
        cells = [(line, column, row[column]) for line, row in self.rows for column in columns]
        mark = decimal or decimal_mark(((line, cell) for line, _, cell in cells), self.delimiter)
        values = [
            read_number(f"line {line}: {self.header[column]:.60}", cell, mark, largest=largest)
            if cell
            else math.nan
            for line, column, cell in cells
        ]
        return np.array(values).reshape(len(self.rows), len(columns))

    def _plain_numbers(self, columns: Sequence[int]) -> Array | None:
        """The values in `columns` all at once, if each is a number with no doubt about its mark."""
        cells = [row[column] for _, row in self.rows for column in columns]
        if self.delimiter == ";" or not all(map(fields.NUMBER.fullmatch, cells)):
            return None
        return np.array(list(map(float, cells))).reshape(len(self.rows), len(columns))

    @np.errstate(all="ignore")  # a failed plan may hold huge numbers
    def _refuse_totals(self, columns: Sequence[int], values: Array) -> None:
        """A spreadsheet's row of sums or means would pass for data. Its label may be a name."""
        labelled = np.zeros(len(values), dtype=bool)
        for column in set(range(len(self.header))) - set(columns):
            labelled |= np.array([bool(_SUMMARY.search(row[column])) for _, row in self.rows], bool)
        data, totals, first = values[~labelled], [], 0
        whole = data.sum(axis=0)
        for row in np.flatnonzero(labelled).tolist() if len(data) else ():
            sums = np.array([whole, values[first:row].sum(axis=0)])  # a total, or a subtotal
            is_mean = len(data) > 1 and _agrees(values[row], whole / len(data)).all()
            if is_mean or (_agrees(values[row], sums) & (sums != 0)).any():
                totals.append(row)
            first = row + 1
        # With no label that we know, every column must add up, and too many for chance.
        above = values[:-1].sum(axis=0)
        if len(values) > 3 and np.count_nonzero(above) >= 3 and _agrees(values[-1], above).all():
            totals.append(-1)
        if totals:
            line, _ = self.rows[totals[0]]
            raise InputError(f"line {line}: holds the totals or means of other rows; delete it")

    def require(self, columns: Sequence[int], values: Array) -> None:
        """Refuse an empty cell among `values`, which came from `columns`."""
        for row, column in np.argwhere(np.isnan(values))[:1]:
            title = self.header[columns[column]]
            raise InputError(f"line {self.rows[row][0]}: {title:.60}: has no value")


def _agrees(shown: Array, exact: Array) -> NDArray[np.bool_]:
    return np.abs(shown - exact) <= 0.01 * np.abs(
        exact
    )  # a spreadsheet saves what it shows, rounded


def heading(cell: str) -> str:
    """A column's name without its unit, its case, or the # that NumPy puts before a header."""
    return fields.fold(_UNIT.sub("", cell.lstrip("#")))


def is_number(cell: str) -> bool:
    return bool(fields.NUMBER.fullmatch(fields.tidy(cell).replace(",", ".")))


def rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything, trimmed, and without empty cells at their ends."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if any("\n" in cell and delimiter in cell.rpartition("\n")[2] for cell in cells):
                raise InputError(f"line {reader.line_num}: an open quote has swallowed rows above")
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: not a table ({error})") from None


def find_table(text: str, is_header: Callable[[list[str]], bool], *, max_rows: int) -> Table | None:
    """The table under the first line whose headings satisfy `is_header`, if there is one."""
    if text.count("\n") > max_rows:  # a quick count, so that a huge table is not parsed first
        enforce("rows", len(re.findall(r"(?m)^[^#\d\n]*+\d", text)) - _TITLE_ROWS, max_rows)
    top = "\n".join(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS])[:100_000]
    for delimiter in DELIMITERS:
        for line, header in rows(top, delimiter):
            if delimiter == " " and header[0] == "#":
                header = header[1:]
            if is_header([heading(cell) for cell in header]):
                below = (row for row in rows(text, delimiter) if row[0] > line)
                return _table(header, below, delimiter, max_rows)
            if len(header) > 1 and all(map(is_number, header)):
                break  # data, which a header further down would silently drop
    return None


def bare_table(text: str, header: list[str], *, max_rows: int) -> Table | None:
    """The table that starts with numbers in place of `header`, if there is one."""
    for delimiter in DELIMITERS:
        first = next((row for _, row in rows(text[:10_000], delimiter) if not _is_comment(row)), [])
        if len(first) == len(header) and all(map(is_number, first)):
            return _table(header, rows(text, delimiter), delimiter, max_rows)
    return None


def _is_comment(row: list[str]) -> bool:
    # "#3,1,2,0.5" and "#N/A,#N/A,#N/A" may be data, so they are left to be read or refused.
    return row[0].startswith("#") and (len(row) == 1 or not row[0][1:2].strip())


def _table(header: list[str], below: Iterable[Row], delimiter: str, max_rows: int) -> Table:
    data = (row for row in below if row[1] != header and not _is_comment(row[1]))
    body = list(islice(data, max_rows + 1))
    enforce("rows", len(body), max_rows)
    for line, cells in body:
        # Without a visible delimiter there is no telling which cell of a short row is missing.
        if len(cells) > len(header) or (delimiter == " " and len(cells) < len(header)):
            hint = "; with decimal commas, separate cells by semicolons" if delimiter == "," else ""
            raise InputError(f"line {line}: {len(cells)} cells under {len(header)} columns{hint}")
        cells.extend([""] * (len(header) - len(cells)))
    return Table(header, body, delimiter)


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The table's decimal mark, given its numeric cells and their lines."""
    marked = [(line, cell) for line, cell in cells if "," in cell or "." in cell]
    for _, cell in marked:
        if is_number(cell) and not _THOUSANDS.fullmatch(fields.tidy(cell)):
            return "," if "," in cell else "."
    # Each mark could now be grouping thousands: trust it only if it is usual with the delimiter.
    usual = "," if delimiter == ";" else "."
    for line, cell in marked:
        if usual not in cell and is_number(cell):
            raise InputError(
                f"line {line}: {cell!r} could be a decimal or thousands; write it with another "
                "number of decimals, or without grouping"
            )
    return usual


def read_number(field: str, cell: str, mark: str, *, largest: float = MAX_MAGNITUDE) -> float:
    other, name = (",", "point") if mark == "." else (".", "comma")
    if other in cell and is_number(cell.replace(other, "")):
        raise InputError(
            f"{field}: {cell!r:.60} is ambiguous in a table whose decimal mark is the {name}"
        )
    return fields.number(
        field, cell.replace(",", ".") if is_number(cell) else cell, largest=largest
    )
