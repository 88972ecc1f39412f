"""Writes spreadsheets in which text stays text."""

from pathlib import Path
from typing import Any


def write_workbook(sheets: dict[str, list[list[Any]]], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title[:31])
        for row in rows:
            sheet.append(row)
        for column in sheet.columns:
            column[0].font = Font(bold=True)
            width = max(len(str(cell.value or "")) for cell in column[:200])
            sheet.column_dimensions[column[0].column_letter].width = min(width + 3, 60)
            for cell in column:
                if isinstance(cell.value, str):
                    cell.data_type = "s"
    book.save(path)
