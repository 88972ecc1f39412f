"""Text and numbers as people and spreadsheets save them."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path

from .._base.errors import DataError

MAX_BYTES = 20_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "readme", "read_me")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


class GuessedEncoding(UserWarning):
    """A file is in a legacy code page, which it does not name."""


def check_file(path: Path) -> None:
    if not path.is_file():
        raise DataError(f"{path}: {'not a file' if path.exists() else 'there is no such file'}.")
    if path.stat().st_size > MAX_BYTES:
        raise DataError(f"{path}: larger than the limit of {MAX_BYTES // 10**6} MB.")


def read_text(path: Path, encoding: str | None = None) -> str:
    """Byte-order marks and UTF-8 are recognised. `encoding` is for files that are neither."""
    check_file(path)
    try:
        raw = path.read_bytes()
        text = _decode(raw, path, encoding)
    except OSError as error:
        raise DataError(f"{path}: {error.strerror}.") from None
    except LookupError:
        raise DataError(f"There is no encoding '{encoding}'. Try one such as cp1252.") from None
    except UnicodeError:
        raise DataError(
            f"{path}: cannot be decoded. Save it as UTF-8, or give --encoding."
        ) from None
    if "\0" in text:
        raise DataError(f"{path}: not a text file.")
    return text.translate(_INVISIBLE).replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes, path: Path, encoding: str | None) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return raw.decode(name)
    head = raw[:400]
    if head.count(0) > len(head) // 4:
        return raw.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            return raw.decode(encoding)
    text = raw.decode("cp1252")
    # Western text has accents here and there. Another script turns into whole words of them.
    if garbled := re.search(r"[^\x00-\x7f\xa0]{3,}|[À-ÿ][¡-¿]|[¡¢¤¥¦¨¬¯¸¹³¼½¾¿×÷][a-z]{2}", text):
        line = text.count("\n", 0, garbled.start()) + 1
        raise DataError(
            f"{path}, line {line}: this is neither UTF-8 nor Western text ('{garbled[0]}'). Give "
            "its code page with --encoding (encoding= in Python), such as cp1251 or shift_jis."
        )
    message = (
        f"{path} is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding."
    )
    warnings.warn_explicit(message, GuessedEncoding, str(path), 0, module="chaingame")
    return text


def clean(text: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(text)).translate(_INVISIBLE).split())


def key_of(text: object) -> str:
    """A header or key without regard to case, spaces or hyphens."""
    return re.sub(r"[\s_-]+", "_", clean(text).lower())


def is_remark(name: object) -> bool:
    """Whether a sheet, column or row of this name is the user's own."""
    return key_of(name) in _REMARKS or clean(name).startswith("#")


def is_wordy(title: object) -> bool:
    """Whether a column of this title is meant for words."""
    return is_remark(title) or key_of(title) in ("unit", "units", "meaning", "description")


def _bare(text: str) -> str:
    """Without the spaces or apostrophes between thousands."""
    text = text.translate(_INVISIBLE).strip().replace("\u2212", "-")
    grouped = re.match(r"[+-]?[1-9]\d{0,2}([ '\u2019\xa0\u2009\u202f]\d{3})+(?!\d)", text)
    return re.sub(r"[^\d+-]", "", grouped[0]) + text[grouped.end() :] if grouped else text


def _read(text: str, decimal: str) -> float | None:
    point, group = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    if not re.fullmatch(rf"[+-]?({whole}({point}\d*)?|{point}\d+)([eE][+-]?\d+)?", text, re.ASCII):
        return None
    return float(text.replace(group[-1], "").replace(decimal, "."))


def is_number(cell: object) -> bool:
    """With either decimal mark."""
    if isinstance(cell, str):
        return any(_read(_bare(cell), mark) is not None for mark in ".,")
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that the cells leave no doubt about."""
    marks = set()
    for text in (_bare(cell) for cell in cells if isinstance(cell, str)):
        readable = [mark for mark in ".," if _read(text, mark) is not None]
        if len(readable) == 1:
            marks.add(readable[0])
    return marks


def parse_number(text: str, decimal: str | None) -> float:
    """`decimal` is the file's decimal mark, if that is known. Raises ValueError with the reason."""
    bare = _bare(text)
    if bare.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return float(bare)
    readings = {mark: value for mark in ".," if (value := _read(bare, mark)) is not None}
    if not readings:
        raise ValueError(
            f"'{clean(text)}' is not a number. Write a plain one, with no unit or symbol"
        )
    if decimal in readings:
        return readings[decimal]
    if len(set(readings.values())) > 1:
        raise ValueError(
            f"'{text}' could be {readings['.']:g} or {readings[',']:g}. Write it with no "
            "thousands separator, and with other than three decimals"
        )
    return next(iter(readings.values()))
