"""Opens TOML, JSON, CSV and xlsx files, without yet knowing what they should hold."""

import csv
import io
import json
import tomllib
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.errors import DataError
from .text import MAX_BYTES, check_file, clean, decimal_marks, read_text

MAX_ROWS = 100_000
MAX_CELLS = 5_000_000


@dataclass
class Grid:
    """The rows of a CSV file or a sheet that are not empty, each with its row number."""

    place: str
    rows: list[tuple[int, list[Any]]]
    decimal: str | None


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
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path}: not valid {kind[1:].upper()}: {error}.") from None
    if not isinstance(document, dict):
        raise DataError(f"{path}: expected a JSON object at the top.")
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key '{key}' appears twice")
        found[key] = value
    return found


def _grid(place: str, rows: Any, usual_decimal: str | None) -> Grid:
    kept, cells_seen = [], 0
    for number, row in rows:
        cells = [(clean(cell) or None) if isinstance(cell, str) else cell for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        cells_seen += len(cells)
        if cells:
            kept.append((number, cells))
        if len(kept) > MAX_ROWS or cells_seen > MAX_CELLS:
            raise DataError(f"{place}: past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells.")
    marks = decimal_marks(cell for _, cells in kept for cell in cells)
    return Grid(place, kept, marks.pop() if len(marks) == 1 else None if marks else usual_decimal)


def read_csv(path: Path, encoding: str | None = None) -> Grid:
    text = read_text(path, encoding)
    first, _, rest = text.partition("\n")
    if first.lower().startswith("sep=") and len(first) == 5:
        delimiter, text = first[4], "\n" + rest
    else:
        delimiter = _delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = ((reader.line_num, row) for row in reader)
        return _grid(str(path), rows, "." if delimiter == "," else None)
    except csv.Error as error:
        raise DataError(f"{path}, row {reader.line_num}: {error}.") from None


def _delimiter(text: str) -> str:
    """The one that splits some line, the header, into the most words."""
    lines = [line for line in text[:200_000].splitlines() if line.strip()][:20]

    def words(delimiter: str) -> int:
        split = (line.split(delimiter) for line in lines)
        counts = [sum(cell.strip(' "')[:1].isalpha() for cell in cells) for cells in split]
        return max(counts, default=0)

    return max(",;\t|", key=lambda d: (words(d), sum(d in line for line in lines)))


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
                grids[values.title] = _grid(place, _cells(place, values, formulas), None)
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
    pairs = zip(values.iter_rows(values_only=True), formulas.iter_rows(), strict=False)
    for number, (row, written) in enumerate(pairs, start=1):
        for value, cell in zip(row, written, strict=False):
            if value is None and cell.data_type == "f":
                raise DataError(
                    f"{place}, row {number}: the formula in {cell.coordinate} has no stored value. "
                    "Open the workbook in a spreadsheet program and save it."
                )
        yield number, row
