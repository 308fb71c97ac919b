"""The columns that tell a history's rows apart: its id and its year."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.forecasting.reading.grade_names import is_part
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.identity import refuse_repeats
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold, words_of
from schoolloc_gis.study.readers.years import parse_years

_OTHER_YEAR = r"built|open|clos|found|birth|updat|modif|constr|first|last|latest"
_LIKE_A_CODE = (
    rf"{column_names.LIKE_AN_ID}|(code|nummer|number|_no|_nr)$|(school|sch|org)id|"
    r"^(dbn|ncessch|laestab|brin|uai|co_entidade|udise|emis|cds)($|_)"
)
_LIKE_A_NAME = r"name|naam|(^|_)(nom|nome|nombre|school|escuela|escola|schule|campus)($|_)"
_NO_PLACE = (
    r"grade|grado|sex|gender|race|ethnic|group|categor|type|status|level|post|zip|phone|house|huis|"
    rf"row|{column_names.LIKE_A_ROLL}"
)
_EVERYONE = re.compile(
    r"(total|totaal|all|both|todos|ambos)(_(students|pupils|sexes|genders|races|enroll?ment))?|"
    r"no_category_codes"
)
_MOST_CATEGORIES = 40


def naming_columns(table: Table) -> list[str]:
    """The columns that may hold the code or the name of a place, codes first."""
    return list(dict.fromkeys(_like(table, _LIKE_A_CODE) + _like(table, _LIKE_A_NAME)))


def year_column(table: Table, *, is_stated: bool) -> str | None:
    """The column of years. Where the user has stated the year, only one with a usual name."""
    usual = table.find(column_names.YEAR)
    # In Britain and Australia, `Year` may hold `Year 7`.
    if usual and ("year" in table.named or _share_of_years(table, usual) > 0):
        return usual
    found = [
        column
        for column in table.columns
        if not is_stated
        and not re.search(_OTHER_YEAR, words_of(column))
        and (
            re.search(column_names.LIKE_A_YEAR, words_of(column))
            or _holds_school_years(table, column)
        )
        and _share_of_years(table, column) > 0.5
    ]
    if len({parse_years(table.text(column)).tobytes() for column in found}) > 1:
        remedy = table.remedy(Message("name the right one"), f"year={found[0]}")
        raise InputError(
            Message(
                "{file}: the year may be in {columns}. Keep one{remedy}.",
                file=table.label,
                columns=listing(found),
                remedy=remedy,
            )
        )
    return next(iter(found), None if is_stated else usual)


def with_id(table: Table, within: Sequence[str]) -> Table:
    """The table with its id column. `within` are the columns in which one id's rows differ."""
    if "id" in table.named:
        return replace(table, id_column=table.named["id"])
    usual = [table.find([name]) for name in column_names.PLACE_ID]
    options = [c for c in dict.fromkeys([*usual, *naming_columns(table)]) if c and c not in within]
    if not options:
        raise table.lacks("id")
    distinct = {column: table.text(column).nunique() for column in options}
    # A column such as `fid` numbers the rows, where an id comes back every year.
    if len(_codes(table, within, unique=True)) > 1:
        options = [column for column in options if distinct[column] < len(table)] or options
    codes = [column for column in options if column in _like(table, _LIKE_A_CODE)]
    names = [column for column in options if column not in codes]
    # A district's code has fewer values than its schools' codes, or than their names.
    best = options[0] if options[0] in usual else max(codes or names, key=distinct.__getitem__)
    if best not in usual and names and len(codes) == 1 and _repeats(table, [best, *within]).any():
        best = max([best, *names], key=distinct.__getitem__)
    return replace(table, id_column=best)


def one_row_each(table: Table, within: Sequence[str], findings: Findings) -> Table:
    """Keep the rows that count each student once, and refuse any other repeats.

    Separate rows for boys and girls are kept, to be added up later.

    Args:
        table: A history with its id column set.
        within: The columns in which one id's rows may differ, such as the year.
        findings: Receives any warning, and what is assumed.
    """
    table = _without_subgroups(table, within, findings)
    key = [str(table.id_column), *within]
    splits = [
        column
        for column in _varying(table, key)
        if table.text(column).nunique() < _MOST_CATEGORIES
        and all(map(is_part, table.text(column).unique()))
    ]
    table = _with_longer_id(table, [*within, *splits])
    key = [str(table.id_column), *within, *splits]
    remedy = Message("Keep one row for each id and year")
    if varying := [c for c in _varying(table, key) if np.isnan(table.parse(c, ".,")).any()]:
        example = table.text(varying[0])[_repeats(table, key)].iloc[0]
        remedy = (
            Message("Their rows differ in {columns}.", columns=listing(varying, 5)) + " " + remedy
        )
        remedy += table.remedy(Message("choose rows"), f"filter={varying[0]}={example}")
    remedy += table.remedy(Message("name the column of ids"), "id=COLUMN")
    refuse_repeats(table, _repeats(table, key), remedy + ".")
    if splits:
        findings.assume(
            "rows_added_up",
            "{file}: rows that differ only in {columns} are added up.",
            file=table.label,
            columns=listing(splits),
        )
    return table


def places_of(table: Table, year: str) -> tuple[Ints, Ints]:
    """The first row of each place in each year, and for each row its position among those."""
    ids = table.text(str(table.id_column))
    # Rows with no id may be the totals of districts, which their names tell apart.
    names = _codes(table, naming_columns(table)) * (ids == "").to_numpy()
    keys = pd.DataFrame({"id": ids.to_numpy(), "name": names, "year": table.text(year).to_numpy()})
    place = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    return np.unique(place, return_index=True)[1], place


def with_column(table: Table, name: str, cells: object) -> Table:
    """The table with one more column, or with new cells in one that it has.

    Args:
        table: It is left unchanged.
        name: The column to add or replace.
        cells: A value for each row, or one for all.
    """
    frame = table.frame.copy()
    frame[name] = cells
    return replace(table, frame=frame)


def _like(table: Table, pattern: str) -> list[str]:
    return [
        column
        for column in table.columns
        if re.search(pattern, name := re.sub(r"\[.*", "", words_of(column)).strip("_"))
        and not re.search(_NO_PLACE, name)
    ]


def _share_of_years(table: Table, column: str) -> float:
    years = parse_years(table.text(column))
    return float(((years >= 1950) & (years <= 2100)).mean())


def _holds_school_years(table: Table, column: str) -> bool:
    return bool(table.text(column).str.fullmatch(r"\D*(19|20)\d\d\D\d\d(\d\d)?").mean() > 0.5)


def _codes(table: Table, columns: Sequence[str], *, unique: bool = False) -> Ints:
    """By row: a number that is the same for rows that are alike in some columns."""
    texts = pd.DataFrame({k: table.text(column).to_numpy() for k, column in enumerate(columns)})
    codes = texts.groupby(list(texts)).ngroup().to_numpy() if columns else np.zeros(len(table), int)
    return np.unique(codes) if unique else codes


def _repeats(table: Table, key: Sequence[str]) -> Bools:
    """The rows that share a key, whose first column is an id that is not blank."""
    is_repeated = pd.Series(_codes(table, key)).duplicated(keep=False).to_numpy()
    return is_repeated & (table.text(key[0]) != "").to_numpy()


def _varying(table: Table, key: Sequence[str]) -> list[str]:
    """The columns in which rows that share a key differ."""
    some = table.rows(_repeats(table, key))
    if not len(some):
        return []
    codes = _codes(some, key)
    return [c for c in some.columns if some.text(c).groupby(codes).nunique().max() > 1]


def _without_subgroups(table: Table, within: Sequence[str], findings: Findings) -> Table:
    """Where a place has a row for all its students, its rows for some of them are left out."""
    key = [str(table.id_column), *within]
    for column in _varying(table, key):
        texts = table.text(column)
        wholes = [text for text in texts.unique() if _EVERYONE.fullmatch(fold(text))]
        is_whole = texts.isin(wholes).to_numpy()
        codes = _codes(table, key)
        if (is_subgroup := ~is_whole & np.isin(codes, codes[is_whole])).any():
            findings.assume(
                "subgroups_left_out",
                "{file}: only the rows in which {column} is '{value}' are used.",
                file=table.label,
                column=column,
                value=wholes[0],
            )
            table = table.rows(~is_subgroup)
    return table


def _with_longer_id(table: Table, within: Sequence[str]) -> Table:
    """Join two codes, where schools are numbered within a district, or sites within a school."""
    own = str(table.id_column)
    ids = table.text(own)
    if not _repeats(table, [own, *within]).any():
        return table
    for other in _like(table, _LIKE_A_CODE):
        is_row_number = table.text(other).is_unique
        if other == own or is_row_number or _repeats(table, [own, other, *within]).any():
            continue
        first, second = sorted((own, other), key=table.columns.index)
        joined = table.text(first).to_numpy() + "-" + table.text(second).to_numpy()
        name = f"{first}-{second}"
        return replace(with_column(table, name, np.where(ids == "", "", joined)), id_column=name)
    return table
