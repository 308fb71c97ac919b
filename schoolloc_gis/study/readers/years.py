"""Years as people write them. A school year such as 2026-27 counts as the one it starts in."""

import re

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.table import Table

_YEAR = r"(?:19|20|21)\d\d"
_LEAD = r"(?:(?<![a-z])(?:sy|ay|school[ _]?year)[ _]?)"
_DASH = r" ?[-/_\u2010-\u2015] ?"
_SPELLINGS = [
    re.compile(rf"(?<!\d){pattern}(?!\d)", re.IGNORECASE | re.ASCII)
    for pattern in (
        rf"{_LEAD}?(?P<start>{_YEAR})(?:{_DASH})?(?P<end>{_YEAR}|\d\d)",
        rf"{_LEAD}(?P<start>\d\d)(?:{_DASH})?(?P<end>\d\d)",
        # A fiscal year is named after the year in which it ends.
        rf"(?<![a-z])fy[ _]?(?P<end>{_YEAR}|\d\d)(?!{_DASH}\d\d)",
        rf"{_LEAD}?(?P<start>{_YEAR})",
        rf"(?P<start>\d\d){_DASH}(?P<end>\d\d)",
    )
]
_DIGITS_OF_A_DATE = re.compile(rf"({_YEAR})(?:0[1-9]|1[0-2])(?:[0-3]\d)?")
_DATE = re.compile(rf"{_YEAR}[\s/\u2013-]|{_YEAR}\.\d\d\.|\w+[-/. ]+\w+[-/., ]+{_YEAR}\b")
_LOWEST_SHORT_YEAR = 14  # in a column's name, `11-12` is more likely two grades


def split_year(text: str) -> tuple[int, str] | None:
    """The year that some text mentions, and the rest of the text."""
    for spelling in _SPELLINGS:
        for found in spelling.finditer(text):
            start = found.groupdict().get("start")
            end = found.groupdict().get("end")
            if start and end and (int(start) + 1 - int(end)) % 10 ** min(len(start), len(end)):
                continue
            year = _in_full(start) if start else _in_full(str(end)) - 1
            return year, f"{text[: found.start()]} {text[found.end() :]}".strip(" _-,:")
    return None


def year_in_name(name: str) -> tuple[int, str] | None:
    """As `split_year`, for a column's name, in which two small numbers may be grades or ages."""
    found = split_year(name)
    if found is None or re.search(rf"{_YEAR}|(?i:[saf]y)[ _]?\d", name):
        return found
    is_age = re.search(r"(?i)age|edad|idade|year|ans\b|anos|años", name)
    return None if is_age or found[0] % 100 < _LOWEST_SHORT_YEAR else found


def parse_years(texts: pd.Series) -> Floats:
    """Each text's year, or NaN."""
    codes, distinct = pd.factorize(texts)
    written = [text.removesuffix(".0") for text in distinct]
    # Beside `1920` and `2122`, `2021` is the school year that starts in 2020.
    pairs = [text for text in written if re.fullmatch(r"[0-9]{4}", text)]
    are_pairs = set(pairs) - {"2021"} and all(int(t[:2]) + 1 == int(t[2:]) for t in pairs)
    years = [_year_of(f"SY{text}" if are_pairs and text in pairs else text) for text in written]
    return np.array(years, np.float64)[codes]


def read_years(table: Table, blank: int | None = None) -> Ints:
    """Each row's year. A date counts as its own year."""
    if not (column := table.find(column_names.YEAR)):
        raise table.lacks("year")
    years = parse_years(table.text(column))
    if blank is not None:
        years[table.is_blank(column)] = blank
    if (bad := np.isnan(years)).any():
        raise table.fault(
            column,
            bad,
            Message("needs years such as 2026 or 2026-27"),
            Message("Correct the file."),
        )
    return years.astype(np.int64)


def _year_of(text: str) -> float:
    if date := _DIGITS_OF_A_DATE.fullmatch(text):
        return int(date[1])
    found = split_year(text)
    # A short date such as `10/11/23` is no school year, and `2026,5` is no year at all.
    if found is None or (re.search(r"\d", found[1]) and not _DATE.match(text)):
        return np.nan
    return found[0]


def _in_full(digits: str) -> int:
    if len(digits) == 4:
        return int(digits)
    return int(digits) + (1900 if int(digits) >= 70 else 2000)
