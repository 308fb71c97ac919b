"""Which rows of a sheet are its column names and its data, and which are titles, tags or notes."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import pandas as pd

from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers.text import fold

Row = tuple[int, Sequence[Any]]
"""A row's number in its file, and its cells."""

_ROWS_TO_SNIFF = 200
_NUMBER = re.compile(r"[-+\u2212]?[$€£]?\d[\d.,' \xa0]*")
_NOTE = re.compile(
    r"[*†‡©]+\s*\w+\W+\w|[(\[]\w[)\]]\s+\w|(data )?(sources?|notes?|fuentes?|notas?|fonte)\s*[:.]",
    re.IGNORECASE,
)
_UNIT_ROW_STARTS = ("", "-", "id", "code", "geography", "text", "unit", "units", "unidad")
_TOTALS = ("total", "all", "both", "todos")


def is_filled(cell: Any) -> bool:
    """Whether a cell shows anything."""
    return cell is not None and bool(str(cell).strip())


def frame_of(
    rows: list[Row], label: str, findings: Findings, header_rows: Sequence[int] = ()
) -> pd.DataFrame:
    """A sheet's data without its titles and notes, indexed by the row numbers of the file.

    Args:
        rows: The rows that are not empty.
        label: What messages call the file.
        findings: Receives any warning, and what is assumed.
        header_rows: The numbers of the rows of column names, from 1. With none, they are found.
    """
    if not rows:
        raise InputError(
            Message(
                "{file}: the file is empty. It needs a row of column names, then data.", file=label
            )
        )
    top = _stated_header(rows, header_rows, label) if header_rows else _found_header(rows)
    heads = [rows[place][1] for place in top]
    names = _names(heads)
    rest = [(number, row) for number, row in rows[top[-1] + 1 :] if row not in heads]
    body = rest[: _footnotes_start(rest, len(names))]
    while body and _describes_columns(body):
        body = body[1:]
    kept = {number for number, _ in body}
    # A user who states where the header is knows what is above it.
    titles = [] if header_rows else rows[: top[0]]
    if skipped := [number for number, _ in (*titles, *rest) if number not in kept]:
        findings.assume(
            "rows_skipped",
            "{file}: the column names are in row {header}. Rows that hold titles, units or notes "
            "are left out: {rows}.",
            file=label,
            header=rows[top[0]][0],
            rows=listing(skipped),
        )
    width = len(names)
    for number, row in body:
        if len(row) > width and any(map(is_filled, row[width:])):
            raise InputError(
                Message(
                    "{file}: row {number} has {count} values, but row {header} names only {width}. "
                    "Put quotes around values that hold the separator. If the column names are in "
                    "another row, give its number as header_row.",
                    file=label,
                    number=number,
                    count=len(row),
                    header=rows[top[0]][0],
                    width=width,
                )
            )
    cells = [row if len(row) == width else [*row, *[None] * width][:width] for _, row in body]
    frame = pd.DataFrame(cells, [number for number, _ in body], names, dtype=object)
    return frame.loc[:, [bool(name) for name in names]]


def _text(row: Sequence[Any], column: int) -> str:
    return str(row[column]).strip() if column < len(row) and is_filled(row[column]) else ""


def _filled(row: Sequence[Any]) -> list[int]:
    return [column for column, cell in enumerate(row) if is_filled(cell)]


def _numeric(row: Sequence[Any]) -> set[int]:
    return {column for column in range(len(row)) if _NUMBER.fullmatch(_text(row, column))}


def _stated_header(rows: list[Row], numbers: Sequence[int], label: str) -> list[int]:
    places = [place for place, (number, _) in enumerate(rows) if number in numbers]
    if len(places) < len(set(numbers)):
        raise InputError(
            Message(
                "{file}: header_row is {numbers}, but the file has nothing there. Its rows with "
                "text are {rows}.",
                file=label,
                numbers=listing(numbers),
                rows=listing(number for number, _ in rows),
            )
        )
    return places


def _found_header(rows: list[Row]) -> list[int]:
    """The places of the one or two rows of column names."""
    some = [row for _, row in rows[:_ROWS_TO_SNIFF]]
    filled = list(map(_filled, some))
    # Titles and notes fill fewer cells than the header under them.
    counts = sorted(map(len, filled))
    enough = max(min(2, counts[-1]), 0.6 * counts[len(counts) // 2])
    wide = [place for place, columns in enumerate(filled) if len(columns) >= enough]
    lasts = Counter(filled[place][-1] for place in wide if _numeric(some[place]))
    last = max(lasts, key=lambda column: (lasts[column] * column, column), default=0)
    for place in range(len(some)):
        is_next = place + 1 < len(some) and rows[place + 1][0] == rows[place][0] + 1
        if is_next and _is_two_rows(some[place], some[place + 1], last):
            return [place, place + 1]
        if is_next and _only_groups_names(*some[place : place + 3]):
            return [place + 1]
        is_note = _text(some[place], 0).endswith(":")
        if place in wide and filled[place][-1] >= last and not is_note:
            # Under a header that is too short for its rows, the first of them is no header.
            is_data = bool(_numeric(some[place])) and not _text(some[wide[0]], 0).endswith(":")
            return [wide[0] if is_data else place]
    return wide[:1]


def _only_groups_names(
    upper: Sequence[Any], lower: Sequence[Any], data: Sequence[Any] = ()
) -> bool:
    """Whether a row of groups, the first over several columns, is above names that need none."""
    names = [_text(lower, column) for column in _filled(lower)]
    are_names = len(set(names)) == len(names) and all(name[0].isalpha() for name in names)
    is_grouped = {0, 1} & set(_filled(upper)) == {0} and set(_filled(upper)) < set(_filled(lower))
    return is_grouped and len(_filled(upper)) > 1 and are_names and bool(_numeric(data))


def _is_two_rows(upper: Sequence[Any], lower: Sequence[Any], last: int) -> bool:
    """Whether cells of the upper row are merged across names in the lower."""
    above = set(_filled(upper))
    below = set(_filled(lower))
    groups = {column for column in above & below if column + 1 in below - above}
    if not groups or max(below) < last or 0 in groups or above & below - groups - {0}:
        return False
    if 0 in above:
        return 0 not in below or _text(upper, 0) == _text(lower, 0)
    # The lower row is whole, and needs the upper only to tell its names apart.
    return len({_text(lower, column) for column in below}) < len(below) and not _numeric(lower)


def _names(heads: list[Sequence[Any]]) -> list[str]:
    """One name for each column. Under `Roll`, `Boys` is `Roll Boys`, and `Total` is `Roll`."""
    width = max(map(len, heads))
    names = [_text(heads[-1], column) for column in range(width)]
    for row in heads[-2::-1]:
        group = ""
        for column, own in enumerate(names):
            group = _text(row, column) or (group if own else "")
            is_whole = group and (fold(own) in _TOTALS or own == group)
            names[column] = group if is_whole else f"{group} {own}".strip()
    return names


def _describes_columns(body: list[Row]) -> bool:
    """Whether the first row holds tags, units or long names. A suppressed count is none."""
    first = body[0][1]
    later = [row for _, row in body[1:_ROWS_TO_SNIFF]]
    if all(re.match(r"#[a-z]\w*( ?\+\w+)*$", _text(first, column)) for column in _filled(first)):
        return True
    start = _text(first, 0).lower()
    if _numeric(first) or not (start in _UNIT_ROW_STARTS or re.fullmatch(r"[(\[].*[)\]]", start)):
        return False
    has_numbers = {column for row in later for column in _numeric(row)}
    return bool(has_numbers & set(_filled(first)))


def _footnotes_start(body: list[Row], width: int) -> int:
    """The place of the first of the notes under the data, or else the number of rows."""
    start = len(body)
    has_codes = not any(
        " " in _text(row, 0) for _, row in body[:_ROWS_TO_SNIFF] if _filled(row)[1:]
    )
    for place in range(len(body) - 1, 0, -1):
        (number, row) = body[place]
        columns = _filled(row)
        text = _text(row, columns[0])
        is_marked = bool(_NOTE.match(text))
        if width < 2 or (not is_marked and (columns != [0] and _numeric(row))):
            break
        is_apart = number > body[place - 1][0] + 1
        words = len(text.split())
        # A row of data with only its name filled in shows one of these signs at most.
        signs = [is_apart, text.endswith("."), words > 3, len(row) == 1 or (has_codes and is_apart)]
        if is_marked or (len(columns) == 1 and words > 1 and sum(signs) > 1):
            start = place
        elif len(columns) > 1 and words <= 3:
            break
    return start
