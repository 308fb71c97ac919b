"""CSV files and workbooks, however they were saved, as numbered rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from schoolloc_gis.errors import InputError
from schoolloc_gis.study.readers.archives import check_unpacked_size
from schoolloc_gis.study.readers.layout import Row, is_filled
from schoolloc_gis.study.readers.text import read_bytes

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_SEPARATORS = ",;\t|"
_ROWS_TO_SNIFF = 60
_LONGEST_CELL = 2**30  # a polygon as WKT is longer than the csv module's own limit
_QUOTED = re.compile(r'^="([^"]*)"$')


def parse_csv(text: str, label: str) -> tuple[list[Row], str]:
    """Split text into its rows that are not empty, and say which separator it uses."""
    csv.field_size_limit(_LONGEST_CELL)
    if declared := re.match(r'"?sep=(.)"?\W*?(?=[\r\n])', text, re.IGNORECASE):
        text = text[declared.end() :]
        separator = declared[1]
    else:
        separator = max(_SEPARATORS, key=lambda candidate: _regularity(text, candidate))
    try:
        rows = list(_csv_rows(text, separator))
    except csv.Error as error:
        raise InputError(
            f"{label}: not a valid CSV file ({error}). Save it again as CSV."
        ) from None
    for number, row in rows[-1:]:
        if text.count('"') % 2 and "\n" in row[-1].strip():
            raise InputError(f'{label}: a quote (") in row {number} is never closed. Close it.')
    if '="' in text:
        # Excel keeps the zeros of an id that is written as a formula.
        rows = [(number, [_QUOTED.sub(r"\1", cell) for cell in row]) for number, row in rows]
        rows = [(number, row) for number, row in rows if any(map(is_filled, row))]
    return rows, separator


def list_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows of each visible sheet of a workbook that has any."""
    suffix = path.suffix.lower()
    if suffix != ".xls":
        check_unpacked_size(path)
    sheets = _list_excel_sheets(path) if suffix in (".xlsx", ".xlsm") else _list_other_sheets(path)
    return {name: rows for name, rows in sheets.items() if rows}


def _list_excel_sheets(path: Path) -> dict[str, list[Row]]:
    """By openpyxl, which knows the formats of cells."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), data_only=True)
    except (OSError, KeyError, ValueError, SyntaxError, zipfile.BadZipFile) as error:
        raise _no_workbook(path, error) from None
    return {
        sheet.title: [
            (number, values)
            for number, cells in enumerate(sheet.iter_rows(), 1)
            if any(map(is_filled, values := [_shown_value(cell) for cell in cells]))
        ]
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }


def _list_other_sheets(path: Path) -> dict[str, list[Row]]:
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(read_bytes(path)))
        return {
            sheet.name: [
                (number, row)
                for number, row in enumerate(
                    book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False), 1
                )
                if any(map(is_filled, row))
            ]
            for sheet in book.sheets_metadata
            if sheet.visible == calamine.SheetVisibleEnum.Visible
        }
    except calamine.CalamineError as error:
        raise _no_workbook(path, error) from None


def _no_workbook(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path.name}: cannot be read as a workbook ({error}). Save it again as .xlsx or CSV."
    )


def _shown_value(cell: Any) -> Any:
    # Excel keeps the id 01101 as the number 1101 with the format 00000.
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _csv_rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    return ((number, row) for number, row in enumerate(reader, 1) if "".join(row).strip())


def _regularity(text: str, separator: str) -> tuple[int, int]:
    """How many of the first rows share a width above 1, and that width."""
    widths = Counter(
        len(row) for _, row in islice(_csv_rows(text[: 2**20], separator), _ROWS_TO_SNIFF)
    )
    return max(((rows, width) for width, rows in widths.items() if width > 1), default=(0, 0))
