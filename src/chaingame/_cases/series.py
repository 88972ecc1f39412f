"""A list of numbers that is written as one piece of text."""

import re

from .text import decimal_marks, is_number

_CALL = re.compile(r"(?:np\.|numpy\.)?array\((.*?)(?:,\s*dtype=[\w.]+)?\)", re.DOTALL)
_SCALAR = re.compile(r"(?:np|numpy)\.(?:float|int)\d+\(([^()]*)\)")
# A space that does not break is a thousands separator, and never stands between entries.
_GROUPING = re.compile(r"(?<=\d)[\xa0\u2009\u202f](?=\d{3}(?!\d))")
# 1,200,1,350 and 12,500 are hardly meant as four entries and two, whereas 80,100,120 is three.
_THOUSANDS = re.compile(r"(?<![\d.])\d,\d{3}(?!\d)|^\d\d,\d{3}(\.\d+)?(,\d\d,\d{3}(\.\d+)?)*$")


def split_series(text: str, decimal: str | None) -> tuple[list[str], str | None]:
    """The entries of `10, 12, 9`, `1,5; 2,5` or `[100 120]`, and their decimal mark if it is known.

    `decimal` is that of the file. Raises ValueError if the text could be cut in several ways.
    """
    inner = _GROUPING.sub("'", _SCALAR.sub(r"\1", text.strip()))
    inner = call[1] if (call := _CALL.fullmatch(inner)) else inner
    bracketed = inner[:1] + inner[-1:] in ("[]", "()", "{}")
    inner = (inner[1:-1] if bracketed else inner).strip()
    if not inner:
        return [], decimal
    spaced = re.search(r"[\d.]\s+\d", inner)
    if ";" in inner or (not bracketed and re.search(r"[^,\s] *[\t\n]", inner)):
        entries = re.split(";" if ";" in inner else r"[\t\n]", inner.removesuffix(";"))
        # MATLAB writes a matrix as [100 120; 130 140], or as [1,2;3,4].
        doubtful = bracketed and bool(spaced or ("," in inner and decimal != ","))
    elif "," in inner:
        pieces = re.split(r",\s+", inner.removesuffix(","))
        entries = inner.removesuffix(",").split(",")
        if len(pieces) > 1:
            doubtful = any("," in piece and is_number(piece) for piece in pieces)
        else:
            doubtful = not bracketed and (decimal == "," or bool(_THOUSANDS.search(inner)))
        doubtful |= bool(spaced) and (bracketed or len(entries) > len(pieces))
    else:
        entries = inner.split()
        doubtful = not bracketed and bool(re.search(r"(?<![\d.])\d{1,3} \d{3}(?!\d)", inner))
    entries = [entry.strip() for entry in entries]
    if doubtful or any(re.match(r"0\d\d(?!\d)", entry) for entry in entries[1:]):
        raise ValueError(
            f"it is not clear where each number in '{' '.join(text.split())[:80]}' ends. Write the "
            "list as [1200, 1350.5, 980], with decimal points and no thousands separators"
        )
    marks = decimal_marks(entries) | ({decimal} if decimal else set())
    if not marks and bracketed and ";" not in inner:
        marks = {"."}
    return entries, marks.pop() if len(marks) == 1 else None
