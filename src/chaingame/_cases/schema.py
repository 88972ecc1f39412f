"""Base classes for a model's parameters."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """A section of a case, or a row of one of its tables. Rows have a unique `name`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


class Case(Record):
    """All of a model's parameters: plain fields, sections (Records) and tables (lists of them)."""

    def faults(self) -> dict[tuple[str | int, ...], str]:
        """Override this to check across tables. Keys are places, such as (table, row, field)."""
        return {}
