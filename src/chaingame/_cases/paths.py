"""Paths such as `retailers.r1.price_slope`, where `*` stands for every row."""

import math
from copy import deepcopy
from dataclasses import replace
from typing import Any

from .._base.errors import DataError, suggestion
from .draft import Draft, Key
from .layout import Slot, default_of, slots_of
from .series import split_series
from .text import key_of, parse_number


def resolve(draft: Draft, path: str) -> tuple[list[Key], Slot]:
    """The places that a path names, and the field that they are."""
    return _resolve(draft.schema, draft.data, path.strip(), (), path)


def _resolve(record: Any, data: Any, rest: str, key: Key, path: str) -> tuple[list[Key], Slot]:
    head, _, rest = rest.partition(".")
    slots = slots_of(record)
    slot = slots.get(slots.key(head))
    if slot is None:
        known = [slot.name for slot in slots.values()]
        hint = suggestion(head, known) if known else "This model has no parameters."
        raise DataError(f"'{path}': there is no '{head}'. {hint}")
    key = (*key, slot.name)
    inner = _field(record, data or {}, slot.name)
    if rest == "*" and slot.kind in ("series", "mapping") and not inner:
        raise DataError(f"'{path}': {slot.name} has no entries.")
    if slot.kind == "series" and rest:
        count = len(inner or [])
        if rest != "*" and not (rest.isdecimal() and int(rest) < count):
            raise DataError(f"'{path}': the entries of {slot.name} are numbered 0 to {count - 1}.")
        places = range(count) if rest == "*" else [int(rest)]
        return [(*key, place) for place in places], replace(slot, kind="number", optional=False)
    if bool(rest) != (slot.kind in ("section", "table", "mapping")):
        raise DataError(
            f"'{path}' does not name one value, as 'section.field' or 'table.row.field' do."
        )
    if slot.kind == "section":
        return _resolve(slot.record, inner, rest, key, path)
    if slot.kind == "mapping":
        alike = [entry for entry in inner or {} if key_of(entry) == key_of(rest)]
        entries = list(inner) if rest == "*" else alike if len(alike) == 1 else [rest]
        return [(*key, entry) for entry in entries], replace(slot, kind="number")
    if slot.kind != "table":
        return [key], slot
    names = [str(row.get("name", k + 1)) for k, row in enumerate(inner or [])]
    if rest.startswith("*.") and names:
        rows, rest = list(range(len(names))), rest[2:]
    else:
        matches = [name for name in names if f"{rest}.".startswith(f"{name}.")]
        if not matches:
            row = rest.partition(".")[0]
            raise DataError(f"'{path}': {slot.name} has no row '{row}'. {suggestion(row, names)}")
        name = max(matches, key=len)
        rows, rest = [names.index(name)], rest[len(name) + 1 :]
    found = [_resolve(slot.record, inner[k], rest, (*key, k), path) for k in rows]
    return [place for places, _ in found for place in places], found[0][1]


def _field(record: Any, data: dict[str, Any], name: str) -> Any:
    """A path into a field that the file leaves out leads into its default."""
    return data[name] if name in data else default_of(record, name)


def lookup(data: Any, key: Key) -> Any:
    for part in key:
        data = data[part] if hasattr(data, "__getitem__") else getattr(data, str(part))
    return data


def with_values(draft: Draft, values: dict[Key, Any], origin: str) -> Draft:
    changed = Draft(draft.schema, deepcopy(draft.data), dict(draft.places))
    for key, value in values.items():
        target: Any = changed.data
        record: Any = draft.schema
        for part in key[:-1]:
            if isinstance(part, str):
                target[part] = _field(record, target, part) or {}
                slots = slots_of(record)
                record = slots[slots.key(part)].record
            target = target[part]
        target[key[-1]] = value
        changed.places[key] = origin
    return changed


def with_settings(draft: Draft, settings: dict[str, Any]) -> Draft:
    """The draft after each `PATH=VALUE`."""
    for path, value in settings.items():
        keys, slot = resolve(draft, path)
        origin = f"{path}={value}"
        if isinstance(value, str):
            value = _from_text(value.strip(), slot, origin)
        draft = with_values(draft, dict.fromkeys(keys, value), origin)
    return draft


def _from_text(text: str, slot: Slot, origin: str) -> Any:
    if slot.optional and text.lower() in ("none", "null", ""):
        return None
    if slot.kind not in ("series", "number"):
        return text
    try:
        entries, decimal = split_series(text, None) if slot.kind == "series" else ([text], None)
        decimal = decimal if any("," in entry for entry in entries) else "."
        numbers = [parse_number(entry, decimal) for entry in entries]
    except ValueError as error:
        raise DataError(f"{origin}: {error}.") from None
    if any(map(math.isnan, numbers)):
        raise DataError(f"{origin}: NaN is not a number that a model can use.")
    return numbers if slot.kind == "series" else numbers[0]
