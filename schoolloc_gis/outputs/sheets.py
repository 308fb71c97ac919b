"""CSV and .xlsx files in which the user's text stays text."""

import re
from pathlib import Path

import pandas as pd

from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.study.readers.text import printable

_LIKE_A_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.]+$)")
_ROWS_PER_TASK = 100_000
_TASKS_AT_ONCE = 16


def write_csv(table: pd.DataFrame, path: Path, *, for_excel: bool = False) -> None:
    """Write a table as UTF-8.

    Args:
        table: The rows. Its index is left out.
        path: The file. Its folder is made if need be.
        for_excel: Whether to add the byte-order mark, without which Excel garbles accents.
    """
    guarded = table.copy(deep=False)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            risky = {
                text: _guard(text) for text in table[name].unique() if _guard(text) is not text
            }
            if risky:
                guarded[name] = table[name].astype(object).replace(risky)
    path.parent.mkdir(parents=True, exist_ok=True)
    header = [_guard(name) for name in table.columns]
    guarded.to_csv(
        path,
        index=False,
        header=header,
        encoding="utf-8-sig" if for_excel else "utf-8",
        lineterminator="\n",
    )


def write_long_csv(table: pd.DataFrame, path: Path) -> None:
    """As `write_csv`, many times faster, for millions of rows of categories and floats."""
    import pyarrow as pa
    from pyarrow import compute

    labels = {
        name: pa.array([_quoted(text) for text in column.cat.categories], pa.string())
        for name, column in table.select_dtypes("category").items()
    }

    def cells(column: pd.Series) -> pa.Array:
        if column.name in labels:
            return labels[column.name].take(column.cat.codes.to_numpy())
        texts = pa.array(column.to_numpy(), from_pandas=True).cast(pa.string())
        # With no decimals, a reader would take a column for one of whole numbers.
        if (is_whole := (column == column.round()) & (column.abs() < 1e9)).any():
            with_decimal = compute.binary_join_element_wise(texts, "0", ".")
            texts = compute.if_else(is_whole.to_numpy(), with_decimal, texts)
        return texts.fill_null("")

    def text_of(rows: pd.DataFrame) -> pa.Buffer:
        lines = compute.binary_join_element_wise(*(cells(rows[name]) for name in rows), ",")
        all_lines = pa.ListArray.from_arrays([0, len(lines)], lines)
        return compute.binary_join(all_lines, "\n")[0].as_buffer()

    parts = [
        table[first : first + _ROWS_PER_TASK] for first in range(0, len(table), _ROWS_PER_TASK)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(",".join(map(_quoted, table.columns)).encode() + b"\n")
        for first in range(0, len(parts), _TASKS_AT_ONCE):
            for text in map_in_threads(text_of, parts[first : first + _TASKS_AT_ONCE]):
                file.write(text)
                file.write(b"\n")


def write_workbook(tables: dict[str, pd.DataFrame], path: Path) -> None:
    """Write one sheet per table."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font

    book = Workbook()
    book.remove(book.active)
    for title, table in tables.items():
        sheet = book.create_sheet(title)
        for r, row in enumerate([list(table.columns), *table.to_numpy(object).tolist()], 1):
            for c, value in enumerate(row, 1):
                if isinstance(value, str):
                    sheet.cell(r, c, printable(value)).data_type = "s"
                elif not pd.isna(value):
                    sheet.cell(r, c, value).number_format = (
                        "#,##0" if value == round(value) else "#,##0.00"
                    )
        for cell, name in zip(sheet[1], table.columns, strict=True):
            cell.font = Font(bold=True)
            cell.alignment = Alignment(wrap_text=True, vertical="top")
            longest = max((len(text) for text in table[name] if isinstance(text, str)), default=0)
            sheet.column_dimensions[cell.column_letter].width = min(max(longest + 2, 15), 50)
        sheet.freeze_panes = "B2"
    book.save(path)


def _quoted(text: str) -> str:
    cell = str(_guard(text))
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",\r\n]', cell) else cell


def _guard(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _LIKE_A_FORMULA.match(cell) else cell
