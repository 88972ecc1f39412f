"""Opens TOML, JSON, CSV and xlsx files, without yet knowing what they should hold."""

import csv
import io
import json
import re
import tomllib
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from .._base.errors import DataError
from .text import MAX_BYTES, check_file, clean, decimal_marks, is_number, is_wordy, read_text

MAX_ROWS = 100_000
MAX_CELLS = 5_000_000


@dataclass
class Grid:
    """The rows of a CSV file or a sheet that are not empty, each with its row number."""

    place: str
    rows: list[tuple[int, list[Any]]]
    decimal: str | None
    commas: bool = False

    def refuse_split_number(self, number: int, cells: list[Any], k: int, title: Any) -> None:
        """A number in a column of words may have been pushed there by the comma of 1,5 or 1,200."""
        if not (self.commas and is_number(cells[k]) and is_wordy(title)):
            return
        for pair in (f"{left},{right}" for left, right in pairwise(cells[: k + 1])):
            if is_number(pair):
                raise DataError(
                    f"{self.place}, row {number}: '{pair}' could be one number or two, since "
                    f"'{cells[k]}' stands under '{title}'. Write numbers with no comma in them, "
                    "and begin a note with a word."
                )


def read_document(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """Nested data from TOML or JSON, or a Grid for each sheet of a workbook."""
    kind = path.suffix.lower()
    if kind in (".xlsx", ".xlsm"):
        return _read_workbook(path)
    if kind not in (".toml", ".json"):
        check_file(path)
        hint = ' Name a CSV table from the case file, as in retailers = "retailers.csv".'
        raise DataError(f"{path}: expected a .toml, .json or .xlsx file." + hint * (kind == ".csv"))
    text = read_text(path, encoding)
    try:
        if kind == ".toml":
            return tomllib.loads(text)
        document = parse_json(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path}: not valid {kind[1:].upper()}: {error}.") from None
    if not isinstance(document, dict):
        raise DataError(f"{path}: expected a JSON object at the top.")
    return document


def parse_json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key '{key}' appears twice")
        found[key] = value
    return found


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # The kind of space between digits tells a thousands separator from the end of a number.
    return cell.strip() if re.search(r"[\d.]\s+[\d+-]", cell) else clean(cell) or None


def _grid(place: str, rows: Any, *, commas: bool = False) -> Grid:
    kept, cells_seen = [], 0
    for number, row in rows:
        cells = [_tidy(cell) for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        cells_seen += len(cells)
        if cells:
            kept.append((number, cells))
        if len(kept) > MAX_ROWS or cells_seen > MAX_CELLS:
            raise DataError(f"{place}: past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells.")
    marks = decimal_marks(cell for _, cells in kept for cell in cells)
    # Commas between cells speak for a decimal point, unless a number has a comma in it too.
    cells = [cell for _, cells in kept for cell in cells] if commas and not marks else []
    if cells and not any("," in cell and is_number(cell) for cell in cells if cell):
        marks = {"."}
    return Grid(place, kept, marks.pop() if len(marks) == 1 else None, commas)


def read_csv(path: Path, encoding: str | None = None) -> Grid:
    text = read_text(path, encoding)
    first, _, rest = text.partition("\n")
    if first.lower().startswith("sep=") and len(first) == 5:
        delimiter, text = first[4], "\n" + rest
    else:
        delimiter = _delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)

    def rows() -> Iterator[tuple[int, list[str]]]:
        first_line = 1
        for row in reader:
            for lines in (cell.split("\n")[1:] for cell in row if "\n" in cell):
                least = max(len(row) - 1, 1)
                if any(n.count(delimiter) >= least and re.search(r"\d", n) for n in lines):
                    raise DataError(
                        f"{path}, row {first_line}: a quotation mark opens here "
                        "and takes in the rows below. Close it on the same line, or remove it."
                    )
            yield first_line, row
            first_line = reader.line_num + 1

    try:
        return _grid(str(path), rows(), commas=delimiter == ",")
    except csv.Error as error:
        raise DataError(f"{path}, row {reader.line_num}: {error}.") from None


def _delimiter(text: str) -> str:
    """The one that splits some line, the header, into the most words."""
    lines = [line for line in text[:200_000].splitlines() if line.strip()][:20]

    def words(delimiter: str) -> int:
        split = (line.split(delimiter) for line in lines)
        counts = [sum(cell.strip(' "')[:1].isalpha() for cell in cells) for cells in split]
        return max(counts, default=0)

    # With no header, as in "cost;1,5", it is the one that comes first.
    firsts = [found[0] for line in lines if (found := re.search(r"[,;\t|]", line))]
    return max(",;\t|", key=lambda d: (words(d), sum(d in n for n in lines), firsts.count(d)))


def _read_workbook(path: Path) -> dict[str, Any]:
    from openpyxl import load_workbook

    check_file(path)
    books = []
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 10 * MAX_BYTES:
                raise DataError(f"{path}: unpacks past the limit of {MAX_BYTES // 10**5} MB.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            books = [load_workbook(path, read_only=True, data_only=flag) for flag in (True, False)]
            grids = {}
            for values, formulas in zip(*(book.worksheets for book in books), strict=True):
                place = f"{path}, sheet '{values.title}'"
                grids[values.title] = _grid(place, _cells(place, values, formulas))
        return {title: grid for title, grid in grids.items() if grid.rows}
    except DataError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile and of XML parsers through.
        raise DataError(f"{path}: not a readable xlsx workbook ({error}).") from None
    finally:
        for book in books:
            book.close()


def _cells(place: str, values: Any, formulas: Any) -> Any:
    # Some programs record a wrong extent for the sheet.
    values.reset_dimensions()
    formulas.reset_dimensions()
    merged, above = _merged(values), dict[int, tuple[int, Any]]()
    pairs = zip(values.iter_rows(values_only=True), formulas.iter_rows(), strict=False)
    for number, (row, written) in enumerate(pairs, start=1):
        for value, cell in zip(row, written, strict=False):
            if value is None and cell.data_type == "f":
                raise DataError(
                    f"{place}, row {number}: the formula in {cell.coordinate} has no stored value. "
                    "Open the workbook in a spreadsheet program and save it."
                )
        # A number in cells that are merged down a column is that of each row.
        cells = dict(enumerate(row))
        above = {k: pair for k, pair in above.items() if pair[0] >= number}
        cells |= {k: value for k, (_, value) in above.items()}
        for k, last in merged.get(number, ()):
            if is_number(cells.get(k)):
                above[k] = last, cells[k]
        yield number, [cells.get(k) for k in range(max(cells, default=-1) + 1)]


def _merged(sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """By their first row: the first column and the last row of merged cells."""
    from openpyxl.utils import range_boundaries

    found: dict[int, list[tuple[int, int]]] = {}
    # A sheet that is opened for reading only does not list them.
    with sheet._get_source() as source:
        for cells in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', source.read()):
            column, first, _, last = range_boundaries(cells.decode())
            found.setdefault(first, []).append((column - 1, last))
    return found
