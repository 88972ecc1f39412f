"""Fits a document to a schema, remembering where each value came from."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.errors import DataError, suggestion
from .documents import MAX_ROWS, Grid, parse_json, read_csv, read_document
from .draft import Draft, Key
from .layout import Slot, Slots, slots_of
from .schema import Case
from .series import split_series
from .sheets import is_ignored, named_values, table_rows
from .text import clean, key_of, parse_number

# The sheet for plain fields.
_PLAIN_SHEET = "case"


def read_case(path: Path, schema: type[Case], model: str, encoding: str | None = None) -> Draft:
    return fit(read_document(path, encoding), path, schema, model, encoding)


def fit(
    document: dict[str, Any],
    path: Path,
    schema: type[Case],
    model: str,
    encoding: str | None = None,
) -> Draft:
    draft = Draft(schema, places={(): str(path)})
    fitter = _Fitter(draft, path, encoding)
    entries: dict[str, Any] = {}
    slots, decimal = slots_of(schema), None
    for key, value in document.items():
        if isinstance(value, Grid) and key_of(key) == _PLAIN_SHEET:
            more = fitter.sheet(value, (), Slots({"model": Slot("model", "text")} | slots))
            decimal = value.decimal
        else:
            more = {} if isinstance(value, Grid) and is_ignored(key, slots) else {key: value}
        for name in more.keys() & entries.keys():
            raise draft.fail((name,), "given twice")
        entries |= more
    if not entries and slots_of(schema):
        raise DataError(f"{path}: the file holds no parameters.")
    for key in [
        key for key in entries if key_of(key) == "model" and "model" not in slots_of(schema)
    ]:
        named = entries.pop(key)
        if key_of(named) != key_of(model):
            raise draft.fail(("model",), f"this file is for the model '{named}', not '{model}'")
    draft.data = fitter.record(entries, schema, (), decimal)
    _match_names(draft)
    return draft


@dataclass
class _Fitter:
    draft: Draft
    path: Path
    encoding: str | None

    def record(self, given: Any, record: Any, key: Key, decimal: str | None) -> dict[str, Any]:
        if not isinstance(given, dict):
            raise self.draft.fail(key, f"expected named values, not {given!r}")
        slots = slots_of(record)
        found: dict[str, Any] = {}
        for written, value in given.items():
            slot, entry = slots.find(written)
            if slot is None:
                hint = suggestion(key_of(written), [slot.name for slot in slots.values()])
                raise self.draft.fail((*key, written), f"unknown key. {hint}")
            target, name = (found.setdefault(slot.name, {}), entry) if entry else (found, slot.name)
            if not isinstance(target, dict) or name in target:
                raise self.draft.fail((*key, slot.name), "given twice")
            if entry:
                target[name] = self.number(value, (*key, slot.name, entry), decimal)
            else:
                target[name] = self.value(value, slot, (*key, slot.name), decimal)
        return found

    def value(self, given: Any, slot: Slot, key: Key, decimal: str | None) -> Any:
        if given is None or (slot.optional and key_of(given) in ("none", "null", "")):
            return None
        if isinstance(given, Grid) and slot.kind not in ("section", "table"):
            raise DataError(
                f"{given.place}: only a section or a table has a sheet of its own. Give "
                f"'{slot.name}' a row on the sheet '{_PLAIN_SHEET}'."
            )
        if slot.kind not in ("text", "series", "number") and isinstance(given, str):
            # What does not fit in a cell otherwise, such as a list of lists, is JSON there.
            with suppress(ValueError, RecursionError):
                given = parse_json(given) if given.startswith(("[", "{")) else given
        if slot.kind in ("section", "table"):
            if isinstance(given, str):
                given = self._named_csv(given, key)
            return (
                self._section(given, slot, key)
                if slot.kind == "section"
                else self._table(given, slot, key)
            )
        if slot.kind == "mapping" and isinstance(given, dict):
            if len(set(map(clean, given))) < len(given):
                raise self.draft.fail(
                    key, "two of its entries have names that differ only in spaces"
                )
            return {clean(k): self.number(v, (*key, k), decimal) for k, v in given.items()}
        if slot.kind == "series" and not isinstance(given, dict):
            entries = given if isinstance(given, list) else [given]
            if isinstance(given, str):
                try:
                    entries, decimal = split_series(given, decimal)
                except ValueError as error:
                    raise self.draft.fail(key, str(error)) from None
            return [self.number(entry, (*key, k), decimal) for k, entry in enumerate(entries)]
        if slot.kind == "number":
            return self.number(given, key, decimal)
        if slot.kind == "text" and isinstance(given, str | int) and not isinstance(given, bool):
            if not clean(given):
                raise self.draft.fail(key, "must not be empty")
            return clean(given)
        return given

    def number(self, given: Any, key: Key, decimal: str | None) -> float:
        if given is None:
            raise self.draft.fail(key, "expected a number, and this entry is empty")
        if isinstance(given, bool) or not isinstance(given, str | int | float):
            raise self.draft.fail(key, f"expected a number, not {given}")
        try:
            number = parse_number(given, decimal) if isinstance(given, str) else float(given)
        except (ValueError, OverflowError) as error:
            raise self.draft.fail(key, str(error)) from None
        if math.isnan(number):
            raise self.draft.fail(key, "NaN is not a number that a model can use")
        return number

    def _named_csv(self, name: str, key: Key) -> Grid:
        if not name.lower().endswith((".csv", ".tsv", ".txt")):
            raise self.draft.fail(key, f"expected a table or the name of a CSV file, not '{name}'")
        return read_csv(self.path.parent / name.replace("\\", "/"), self.encoding)

    def _section(self, given: Any, slot: Slot, key: Key) -> dict[str, Any]:
        if not isinstance(given, Grid):
            return self.record(given, slot.record, key, None)
        self.draft.places[key] = given.place
        values = self.sheet(given, key, slots_of(slot.record))
        return self.record(values, slot.record, key, given.decimal)

    def sheet(self, grid: Grid, key: Key, slots: Slots) -> dict[str, Any]:
        found = named_values(grid, slots)
        for name, (place, _) in found.items():
            slot, entry = slots.find(name)
            inner = (slot.name, entry)[: 1 + bool(entry)] if slot else (name,)
            self.draft.places[(*key, *inner)] = place
        return {name: value for name, (_, value) in found.items()}

    def _table(self, given: Any, slot: Slot, key: Key) -> list[dict[str, Any]]:
        if isinstance(given, Grid):
            self.draft.places[key] = given.place
            rows, decimal = table_rows(given, slots_of(slot.record)), given.decimal
        elif isinstance(given, list) and len(given) <= MAX_ROWS:
            rows = [(f"{self.path}, {slot.name} row {k + 1}", row) for k, row in enumerate(given)]
            decimal = None
        else:
            raise self.draft.fail(key, f"expected a list of at most {MAX_ROWS:,} rows")
        records = []
        for index, (place, row) in enumerate(rows):
            names = (
                [v for k, v in row.items() if key_of(k) == "name"] if isinstance(row, dict) else []
            )
            self.draft.places[(*key, index)] = place + "".join(f" ('{name}')" for name in names)
            records.append(self.record(row, slot.record, (*key, index), decimal))
        return records


def _match_names(draft: Draft) -> None:
    """Headers change case, so an entry such as `USAGE.S1` is spelled like the row it means."""
    tables = [
        draft.data.get(s.name) or [] for s in slots_of(draft.schema).values() if s.kind == "table"
    ]
    names = {row["name"] for table in tables for row in table if isinstance(row.get("name"), str)}
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(key_of(name), []).append(name)
    for row in (row for table in tables for row in table):
        for entries in (value for value in row.values() if isinstance(value, dict)):
            for entry in [entry for entry in entries if entry not in names]:
                matches = spellings.get(key_of(entry), [])
                if len(matches) == 1 and matches[0] not in entries:
                    entries[matches[0]] = entries.pop(entry)
