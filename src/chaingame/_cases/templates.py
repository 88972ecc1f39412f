"""Writes a case as a commented TOML file, as JSON or as a workbook, for the user to edit."""

import json
import re
from pathlib import Path
from typing import Any

from .._base.files import write_atomically
from .layout import Slot, default_of, slots_of
from .schema import Case
from .workbooks import write_workbook

SUFFIXES = (".toml", ".json", ".xlsx")


def write_case(case: Case, model: str, path: Path) -> None:
    data, slots = case.model_dump(mode="json"), list(slots_of(type(case)).values())
    if path.suffix.lower() == ".xlsx":
        sheets = _sheets(_with_nones(data, type(case)), slots, model)
        write_atomically(path, lambda draft: write_workbook(sheets, draft))
        return
    if path.suffix.lower() == ".json":
        text = json.dumps({"model": model} | data, indent=2, ensure_ascii=False)
    else:
        text = _toml(_with_nones(data, type(case)), slots, model)
    write_atomically(path, lambda draft: draft.write_text(text + "\n", encoding="utf-8"))


def _with_nones(data: dict[str, Any], record: Any) -> dict[str, Any]:
    """None is left out, except where that would bring back a default. There it is spelled out."""
    found = dict(data)
    for slot in slots_of(record).values():
        value, field = data[slot.name], record.model_fields[slot.name]
        if value is None:
            needed = field.is_required() or default_of(record, slot.name) is not None
            found[slot.name] = "none" if needed else None
        elif slot.kind == "section":
            found[slot.name] = _with_nones(value, slot.record)
        elif slot.kind == "table":
            found[slot.name] = [_with_nones(row, slot.record) for row in value]
    return found


def _literal(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{_toml_key(key)} = {_literal(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_literal, value)) + "]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return json.dumps(value, ensure_ascii=False)


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False)


def _assignments(values: dict[str, Any], slots: list[Slot], commented: bool = True) -> list[str]:
    lines = []
    for slot in slots:
        value = values[slot.name]
        line = f"# {slot.name} =" if value is None else f"{slot.name} = {_literal(value)}"
        lines.append(f"{line:32} # {slot.description}" if commented and slot.description else line)
    return lines


def _toml(data: dict[str, Any], slots: list[Slot], model: str) -> str:
    plain = _plain(slots, data)
    lines = [f"model = {_literal(model)}", *_assignments(data, plain)]
    for slot in (slot for slot in slots if slot not in plain):
        fields = list(slots_of(slot.record).values()) if slot.record else []
        if slot.kind == "section" and data[slot.name] is not None:
            lines += ["", f"[{slot.name}]", *_assignments(data[slot.name], fields)]
        for k, row in enumerate(data[slot.name] or [] if slot.kind == "table" else []):
            lines += ["", f"[[{slot.name}]]", *_assignments(row, fields, commented=k == 0)]
    return "\n".join(lines)


def _plain(slots: list[Slot], data: dict[str, Any]) -> list[Slot]:
    """The fields that need no heading or sheet of their own."""
    return [slot for slot in slots if not slot.record or data[slot.name] in ("none", [])]


def _sheets(data: dict[str, Any], slots: list[Slot], model: str) -> dict[str, list[list[Any]]]:
    def listing(values: dict[str, Any], fields: list[Slot]) -> list[list[Any]]:
        rows = [["parameter", "value", "meaning"]]
        for field in fields:
            entries = _flat(field, values[field.name])
            rows += [[name, value, field.description] for name, value in entries.items()]
        return rows

    plain = _plain(slots, data)
    sheets = {"case": [*listing(data, plain), ["model", model]]}
    notes = [["sheet", "column", "meaning"]]
    for slot in (slot for slot in slots if slot not in plain):
        fields = list(slots_of(slot.record).values()) if slot.record else []
        if slot.kind == "section" and data[slot.name] is not None:
            sheets[slot.name] = listing(data[slot.name], fields)
        elif slot.kind == "table" and data[slot.name]:
            rows = [
                {key: cell for f in fields for key, cell in _flat(f, row[f.name]).items()}
                for row in data[slot.name]
            ]
            header = list(dict.fromkeys(key for row in rows for key in row))
            sheets[slot.name] = [header, *([row.get(key) for key in header] for row in rows)]
            notes += [[slot.name, f.name, f.description] for f in fields if f.description]
    return sheets | {"notes": notes}


def _flat(slot: Slot, value: Any) -> dict[str, Any]:
    if slot.kind == "mapping" and isinstance(value, dict) and value:
        return {f"{slot.name}.{key}": item for key, item in value.items()}
    if slot.kind == "series" and isinstance(value, list) and value:
        # Semicolons, so that a spreadsheet with a decimal comma leaves the list alone, and a fourth
        # decimal, so that 1.125 cannot mean 1125.
        entries = (re.sub(r"\.\d{3}$", r"\g<0>0", _literal(entry)) for entry in value)
        return {slot.name: "; ".join(entries)}
    nested = isinstance(value, dict | list)
    return {slot.name: json.dumps(value, ensure_ascii=False) if nested else value}
