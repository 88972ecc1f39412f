"""What a schema says about its fields."""

from collections import Counter
from dataclasses import dataclass
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from .text import clean, key_of


@dataclass(frozen=True)
class Slot:
    """`kind` is section, table, mapping, series (a list of numbers), number, text or other."""

    name: str
    kind: str
    record: Any = None
    optional: bool = False
    description: str = ""


class Slots(dict[str, Slot]):
    """Case is ignored, except between fields that differ only by case, such as h and H."""

    def key(self, written: object) -> str:
        return clean(written) if clean(written) in self else key_of(written)

    def find(self, written: object) -> tuple[Slot | None, str]:
        """The field that a key names, and for a column such as `usage.s1` the entry within it."""
        if self.key(written) in self:
            return self[self.key(written)], ""
        text = clean(written)
        for name, slot in sorted(self.items(), key=lambda pair: -len(pair[0])):
            head, rest = text[: len(name)], text[len(name) :]
            if slot.kind == "mapping" and self.key(head) == name and rest[:1] in (".", " ", "_"):
                return slot, rest[1:].strip()
        return None, ""


def slots_of(record: type[BaseModel]) -> "Slots":
    """A record's fields, by their key."""
    slots = Slots()
    keys = Counter(map(key_of, record.model_fields))
    for name, field in record.model_fields.items():
        annotation, optional = _plain(field.annotation)
        origin, inner = get_origin(annotation), None
        if origin is list and _is_record(get_args(annotation)[0]):
            kind, inner = "table", get_args(annotation)[0]
        elif origin is list and _plain(get_args(annotation)[0])[0] in (int, float):
            kind = "series"
        elif _is_record(annotation):
            kind, inner = "section", annotation
        elif origin is dict and _plain(get_args(annotation)[1])[0] in (int, float):
            kind = "mapping"
        else:
            kind = (
                "number" if annotation in (int, float) else "text" if annotation is str else "other"
            )
        slots[key_of(name) if keys[key_of(name)] == 1 else name] = Slot(
            name, kind, inner, optional, field.description or ""
        )
    return slots


def default_of(record: type[BaseModel], name: str) -> Any:
    """A field's default as plain data, or None."""
    field = record.model_fields[name]
    if field.is_required():
        return None
    default = field.get_default(call_default_factory=True)
    if isinstance(default, BaseModel):
        return default.model_dump(mode="json", exclude_unset=True)
    return to_jsonable_python(default)


def _is_record(annotation: Any) -> bool:
    return (
        get_origin(annotation) is None
        and isinstance(annotation, type)
        and issubclass(annotation, BaseModel)
    )


def _plain(annotation: Any) -> tuple[Any, bool]:
    """The type without its constraints, and whether it may be None."""
    if get_origin(annotation) is Annotated:
        return _plain(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        options = [option for option in get_args(annotation) if option is not type(None)]
        if len(options) == 1:
            return _plain(options[0])[0], True
    return annotation, False
