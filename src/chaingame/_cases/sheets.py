"""Finds a case's values in a sheet or a CSV file. A number that has no place there is an error."""

import re
from typing import Any

from .._base.errors import DataError
from .documents import Grid
from .layout import Slots
from .text import clean, is_number, is_remark, is_wordy, key_of

_TOTALS = ("total", "totals", "subtotal", "grand_total", "sum", "average", "mean")
_NAME_TITLES = ("parameter", "name", "key")

# By name: where a value stands, and the cell or the cells that hold it.
Found = dict[str, tuple[str, Any]]


def is_ignored(name: Any, slots: Slots) -> bool:
    return slots.key(name) not in slots and is_remark(name)


def named_values(grid: Grid, slots: Slots) -> Found:
    """A section's values, which stand beside their names or below them."""
    if not grid.rows:
        raise DataError(f"{grid.place}: the file is empty.")
    for _, cells in grid.rows[:10]:
        if _is_header(cells, slots):
            break
        if _known(cells, slots) > 1 and not any(map(_has_numbers, cells)):
            return _below_names(grid, slots)
    return _beside_names(grid, slots)


def _below_names(grid: Grid, slots: Slots) -> Found:
    rows = table_rows(grid, slots)
    if not rows:
        raise DataError(f"{grid.place}: expected one row of values, and found 0.")
    found = {name: (rows[0][0], cell) for name, cell in rows[0][1].items()}
    for name in dict.fromkeys(name for _, row in rows[1:] for name in row):
        filled = [(place, row[name]) for place, row in rows if name in row]
        if not _is_series(name, slots):
            raise DataError(
                f"{filled[-1][0]}: '{name}' takes one value, in the first row below its name, "
                f"and '{filled[-1][1]}' is not there. Keep one row of values."
            )
        cells = [row.get(name) for _, row in rows]
        while cells[-1] is None:
            cells.pop()
        found[name] = rows[0][0], cells
    return found


def _beside_names(grid: Grid, slots: Slots) -> Found:
    found: dict[str, tuple[str, list[Any]]] = {}
    header: list[Any] = []
    titles: list[tuple[str, str]] = []
    # The entries so far of a list that may go on down its column, and the row where it would.
    column: list[Any] = []
    next_row = None
    for number, cells in grid.rows:
        place = f"{grid.place}, row {number}"
        if not found and _is_header(cells, slots):
            header = cells
            continue
        filled = [k for k, cell in enumerate(cells) if cell is not None]
        at, start = _columns(header) if header else (filled[0], filled[0] + 1)
        name = _cell(cells, at)
        if is_ignored(name, slots):
            continue
        alone = cells[filled[0]]
        if len(filled) == 1 and _cell(header, filled[0]) and is_remark(header[filled[0]]):
            continue
        below = number == next_row and len(filled) == 1 and (not header or filled[0] in (at, start))
        if below and re.match(r"\W*\d", str(alone)):
            if not is_number(alone):
                raise DataError(f"{place}: '{alone}' is not a number. Write one with no unit.")
            column.append(alone)
            next_row = number + 1
            continue
        if name is None or is_number(name):
            numbers = [cells[k] for k in filled if k == start or _has_numbers(cells[k])]
            if numbers and (found or len(filled) > 1 or name is None):
                raise DataError(
                    f"{place}: '{numbers[-1]}' has no parameter name. Name it, or if it belongs to "
                    "a list, write the list along one row or down one column, with no gaps."
                )
            continue
        series = _is_series(name, slots)
        values = _values(grid, number, cells, header, (at, start), series=series)
        column, next_row = values, number + 1 if series and len(values) < 2 else None
        slot, entry = slots.find(name)
        if not values and (slot is None or entry):
            titles.append((place, clean(name)))
            continue
        known = slot.name if slot and not entry else str(name)
        if known in found:
            raise DataError(f"{place}, field '{known}': given twice. Keep one row for it.")
        found[known] = place, values
    for place, title in titles:
        joined = re.match(r"(.+?)[\s=:;,]+[-+\[(.]*\d", title)
        if joined and (slot := slots.find(joined[1])[0]) and slot.name not in found:
            raise DataError(f"{place}: '{title}' is one cell. Give the value a cell of its own.")
    return {
        name: (place, values if len(values) > 1 else values[0])
        for name, (place, values) in found.items()
        if values
    }


def _values(
    grid: Grid,
    number: int,
    cells: list[Any],
    header: list[Any],
    columns: tuple[int, int],
    *,
    series: bool,
) -> list[Any]:
    """The cells of a row that hold its parameter's value: none, one, or a list's entries."""
    at, start = columns
    end = start + 1
    along = series and (is_number(_cell(cells, start)) or _cell(cells, start) is None)
    if along and _cell(cells, start) is not None:
        while end < len(cells) and (not _cell(header, end) or is_number(cells[end])):
            end += 1
        while cells[end - 1] is None:
            end -= 1
        # The titles may be those of other figures, such as bounds, unless the list outruns them.
        end = start + 1 if _cell(header, end - 1) else end
    for k, cell in enumerate(cells):
        # What comes first with no title is a row number.
        if k == at or start <= k < end or (k == 0 and not _cell(header, 0)):
            continue
        title = _cell(header, k)
        misplaced = k == start + 1 and _cell(cells, start) is None and is_wordy(title)
        claimed = not title or (along and k > start) or _is_value(title) or misplaced
        if claimed and _has_numbers(cell):
            raise DataError(
                f"{grid.place}, row {number}: it is not clear whether '{cell}' in column {k + 1} "
                f"belongs to '{cells[at]}'. Put its whole value in column {start + 1}"
                + ", as in [10, 12, 9]" * series
                + ", and other figures in a column with the title 'notes'."
            )
        grid.refuse_split_number(number, cells, k, title)
    return cells[start:end] if _cell(cells, start) is not None else []


def _is_header(cells: list[Any], slots: Slots) -> bool:
    words = [key_of(cell) for cell in cells if cell is not None]
    if "value" not in words:
        return False
    return words[:2] == ["parameter", "value"] or not any(word in slots for word in words)


def _is_value(title: Any) -> bool:
    return re.fullmatch(r"values?[_.]?\d*", key_of(title)) is not None


def _columns(header: list[Any]) -> tuple[int, int]:
    """Those of the names and of the values."""
    words = [key_of(cell) for cell in header]
    values = words.index("value")
    others = (k for k, cell in enumerate(header[:values]) if cell is not None)
    named = (words.index(title) for title in _NAME_TITLES if title in words)
    return next(named, next(others, abs(values - 1))), values


def _cell(cells: list[Any], k: int) -> Any:
    return cells[k] if k < len(cells) else None


def _has_numbers(cell: Any) -> bool:
    """A number, or a list of them."""
    listed = isinstance(cell, str) and re.fullmatch(r"[\[(\s+.-]*\d[\d\s,;.+\])-]*", cell)
    return bool(listed) or is_number(cell)


def _is_series(name: Any, slots: Slots) -> bool:
    return slots.key(name) in slots and slots[slots.key(name)].kind == "series"


def _known(cells: list[Any], slots: Slots) -> int:
    return sum(isinstance(cell, str) and slots.find(cell)[0] is not None for cell in cells)


def table_rows(grid: Grid, slots: Slots) -> list[tuple[str, dict[str, Any]]]:
    """The rows below the header, which is the row that names the most fields."""
    counts = [_known(cells, slots) for _, cells in grid.rows[:20]]
    if not any(counts):
        expected = ", ".join(slot.name for slot in slots.values())
        raise DataError(f"{grid.place}: found no header row. Expected the columns {expected}.")
    start = counts.index(max(counts))
    header_row, header = grid.rows[start]
    for (number, cells), count in zip(grid.rows[:start], counts, strict=False):
        size = sum(cell is not None for cell in cells)
        figures = (count or size == len(header)) and any(map(is_number, cells))
        if size > max(2, len(header) // 2) or figures:
            raise DataError(f"{grid.place}, row {number}: data above the header row.")
    named = [slots.key(cell) for cell in header if cell is not None]
    for name in (name for name in named if named.count(name) > 1):
        raise DataError(f"{grid.place}, row {header_row}: the column '{name}' appears twice.")
    ignored = {k for k, title in enumerate(header) if is_ignored(title, slots)}
    if 0 in ignored and slots.find(clean(header[0]).lstrip("# "))[0]:
        raise DataError(f"{grid.place}, row {header_row}: remove the # from '{header[0]}'.")
    rows = []
    # pandas writes its index first, with no header, and calls it "Unnamed: 0" when read back.
    firsts = [str(cells[0]) for _, cells in grid.rows[start + 1 :]]
    indexed = key_of(header[0]) in ("none", "unnamed:_0") and all(map(str.isdecimal, firsts))
    for number, cells in grid.rows[start + 1 :]:
        place = f"{grid.place}, row {number}"
        filled = [(k, cell) for k, cell in enumerate(cells) if cell is not None][indexed:]
        if cells == header or (len(filled) == 1 and str(filled[0][1]).startswith("#")):
            continue
        if 0 not in ignored and re.match(r"# ?[^\d\s]", str(cells[0])):
            raise DataError(
                f"{place}: '{cells[0]}' could be a name or a row that is commented out. Remove "
                "the row, or the #."
            )
        for k, cell in filled:
            if _cell(header, k) is None:
                raise DataError(f"{place}: '{cell}' is in column {k + 1}, which has no header.")
            if k in ignored:
                grid.refuse_split_number(number, cells, k, header[k])
        row = {clean(header[k]): cell for k, cell in filled if k not in ignored}
        labels = [cell for title, cell in row.items() if key_of(title) == "name"]
        labels += [cells[0]] * (0 in ignored)
        if any(key_of(label).rstrip(":") in _TOTALS for label in labels):
            raise DataError(f"{place}: this looks like a row of totals. Remove or rename it.")
        alone = [clean(cell) for title, cell in row.items() if key_of(title) == "name"]
        if len(row) == len(alone) < len(header) and re.search(
            r"^\W+$|^\*|:|( .*){3}", "".join(alone)
        ):
            raise DataError(
                f"{place}: '{alone[0]}' has no figures, and looks like a footnote. Begin it with "
                "#, or fill in its row."
            )
        rows += [(place, row)] if row else []
    return rows
