"""A case before validation, which knows where each of its values came from."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from .._base.errors import DataError
from .layout import slots_of
from .schema import Case

Key = tuple[str | int, ...]


@dataclass
class Draft:
    """Plain data for a case, not yet validated."""

    schema: type[Case]
    data: dict[str, Any] = field(default_factory=dict)
    places: dict[Key, str] = field(default_factory=dict)

    def place(self, key: Key) -> str:
        """The file, row and field of a value."""
        depth = max(n for n in range(len(key) + 1) if key[:n] in self.places or n == 0)
        slot = slots_of(self.schema).find(key[0])[0] if key else None
        in_row = slot and slot.kind == "table" and len(key) > 1 and isinstance(key[1], int)
        names = key[2:] if in_row else key
        where = self.places.get(key[:depth], "the case")
        return where + (f", field '{'.'.join(map(str, names))}'" if names else "")

    def fail(self, key: Key, reason: str) -> DataError:
        return DataError(f"{self.place(key)}: {reason.rstrip('.')}" + "." * (reason[-1] != "?"))

    def validated(self) -> Case:
        self._check_names()
        try:
            case = self.schema.model_validate(self.data)
        except ValidationError as error:
            first = error.errors()[0]
            reason = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
            if first["type"] == "missing":
                reason = "a value is required"
            elif first["type"] == "too_short" and not first["input"]:
                reason = "must not be empty"
            elif not isinstance(first["input"], dict | list):
                reason += f", not {first['input']!r}"
            more = f" ({error.error_count() - 1} more after this one)" * (error.error_count() > 1)
            raise self.fail(first["loc"], reason + more) from None
        for key, reason in case.faults().items():
            raise self.fail(key, reason)
        return case

    def _check_names(self) -> None:
        slots = slots_of(self.schema).values()
        seen = {slot.name: f"the section '{slot.name}'" for slot in slots if slot.kind == "section"}
        for slot in (slot for slot in slots if slot.kind == "table"):
            for row, record in enumerate(self.data.get(slot.name, [])):
                name = record.get("name")
                if name in seen:
                    reason = f"duplicate name '{name}', which is also {seen[name]}"
                    raise self.fail((slot.name, row, "name"), reason)
                if name is not None:
                    seen[name] = f"at {self.place((slot.name, row))}"
