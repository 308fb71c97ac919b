"""CSV files and workbooks, however they were saved, as numbered rows of cells."""

import csv
import io
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.archives import check_unpacked_size
from schoolloc_gis.study.readers.layout import Row, is_filled
from schoolloc_gis.study.readers.text import read_bytes

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_SEPARATORS = ",;\t|"
_ROWS_TO_SNIFF = 60
_LONGEST_CELL = 2**30  # a polygon as WKT is longer than the csv module's own limit
_WORKBOOK_ERRORS = (OSError, LookupError, ValueError, SyntaxError, zipfile.BadZipFile, zlib.error)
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
            Message(
                "{file}: not a valid CSV file ({error}). Save it again as CSV.",
                file=label,
                error=error,
            )
        ) from None
    for number, row in rows[-1:]:
        if text.count('"') % 2 and "\n" in row[-1].strip():
            raise InputError(
                Message(
                    '{file}: a quote (") in row {number} is never closed. Close it.',
                    file=label,
                    number=number,
                )
            )
    # Text that is pasted from a chat or a web page may bring its code fence.
    rows = [(number, row) for number, row in rows if len(row) > 1 or not row[0].startswith("```")]
    if '="' in text:
        # Excel keeps the zeros of an id that is written as a formula.
        rows = [(number, [_QUOTED.sub(r"\1", cell) for cell in row]) for number, row in rows]
        rows = [(number, row) for number, row in rows if any(map(is_filled, row))]
    return rows, separator


def sheet_names(path: Path) -> list[str]:
    """The visible sheets of a workbook that hold anything."""
    if path.suffix.lower() != ".xls":
        check_unpacked_size(path)
    with _sheets_of(path) as sheets:
        return [name for name, rows in sheets.items() if next(rows, None)]


def read_sheet(path: Path, name: str) -> list[Row]:
    """The rows of a sheet that are not empty, all as wide as the widest."""
    with _sheets_of(path) as sheets:
        rows = list(sheets[name])
    width = max(len(cells) for _, cells in rows)
    return [(number, [*cells, *[None] * (width - len(cells))]) for number, cells in rows]


@contextmanager
def _sheets_of(path: Path) -> Iterator[dict[str, Iterator[Row]]]:
    """The visible sheets, whose rows are read only as they are asked for."""
    import python_calamine as calamine

    content = io.BytesIO(read_bytes(path))
    is_excel = path.suffix.lower() in (".xlsx", ".xlsm")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            yield _excel_sheets(content) if is_excel else _other_sheets(content)
    except (*_WORKBOOK_ERRORS, calamine.CalamineError) as error:
        raise InputError(
            Message(
                "{file}: cannot be read as a workbook ({error}). Save it again as .xlsx or CSV.",
                file=path.name,
                error=error,
            )
        ) from None


def _excel_sheets(content: io.BytesIO) -> dict[str, Iterator[Row]]:
    """By openpyxl, which knows the formats of cells."""
    import openpyxl

    def values(sheet: Any) -> Iterator[list[Any]]:
        # One formatted cell can make a sheet's stated size a million rows of empty cells.
        sheet.reset_dimensions()
        for cells in sheet.iter_rows():
            yield [_shown_value(cell) for cell in cells]

    book = openpyxl.load_workbook(content, read_only=True, data_only=True)
    return {
        sheet.title: _filled_rows(values(sheet))
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }


def _other_sheets(content: io.BytesIO) -> dict[str, Iterator[Row]]:
    import python_calamine as calamine

    def values(name: str) -> Iterator[list[Any]]:
        yield from book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    book = calamine.CalamineWorkbook.from_filelike(content)
    return {
        sheet.name: _filled_rows(values(sheet.name))
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
    }


def _filled_rows(rows: Iterable[list[Any]]) -> Iterator[Row]:
    """The rows that hold anything, each up to its last cell that does."""
    for number, cells in enumerate(rows, 1):
        while cells and not is_filled(cells[-1]):
            cells.pop()
        if cells:
            yield number, cells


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
