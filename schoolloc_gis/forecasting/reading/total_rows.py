"""The rows of a history that add up others, as a district's does among those of its schools."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.forecasting.reading import keys
from schoolloc_gis.forecasting.reading.cells import agrees, has_numbers
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold

_TOTAL = r"(sub_?)?(totals?|totale?s?|totaal|totaux)|sum|suma|summe|insgesamt|gesamt"
_AREA = (
    r"(school_)?district|state|nation(al)?|region(al)?|county|city|borough|province|provincial|"
    r"country|lea|local_authority|municipality"
)
_LABEL = re.compile(
    rf"((grand|overall|all|{_AREA})_)?({_TOTAL})(_(general|geral|all_schools|{_AREA}))?|"
    r"all(_(public_)?(schools|districts|zones))?|(state|city|district|county|nation|system)_?wide"
)
_HINT = re.compile(rf"(\w+_)?({_TOTAL}|all_schools|\w+wide)(_\w+)?")
_SCHOOL = re.compile(r"((public|charter|individual)_)?(school|campus|building|site)(_level)?")
_AREA_LEVEL = re.compile(rf"({_AREA})(_(level|totals?))?|\w+wide")
_SPARE_CODE = re.compile(r"(^|\D)(0+|9{3,})$|000$|9999$|^$")
# Fewer students, or fewer different counts, may be the sum of other rows by chance.
_LEAST_STUDENTS = 100
_LEAST_COUNTS = 4
_MOST_GROUPINGS = 12
_NEARLY = 0.02  # a total may include counts that are suppressed in its parts
_MANY_ROWS = 10


def without_labelled_totals(table: Table, findings: Findings) -> Table:
    """Leave out the rows that are called totals, and those whose level is above a school's."""
    is_total = np.zeros(len(table), bool)
    own = [str(table.id_column), table.named["year"]]
    # A column that says `All` in every row says nothing of any.
    names = [c for c in keys.naming_columns(table) if table.text(c).nunique() > 1]
    for column in dict.fromkeys([*own, *names]):
        is_total |= _matches(table, column, _LABEL)
    for column in table.columns:
        if column not in own and _matches(table, column, _SCHOOL).any():
            is_total |= _matches(table, column, _AREA_LEVEL)
    _note(table, is_total, findings)
    return table.rows(~is_total)


def unlabelled_totals(table: Table, years: Ints, counts: Floats, findings: Findings) -> Bools:
    """The rows that are the sum of other rows of their year, too exactly for it to be chance.

    Args:
        table: A history with one row for each id and year.
        years: By row: its calendar year.
        counts: By row, and grade or age: the students.
        findings: Receives any warning, and what is assumed.
    """
    ids = table.text(str(table.id_column)).to_numpy()
    is_hinted = _is_hinted(table)
    is_marked = is_hinted | np.array([bool(_SPARE_CODE.search(id_)) for id_ in ids])
    own_ids = np.array([f"{row} " for row in range(len(ids))], object)
    place = pd.factorize(np.where(ids == "", own_ids, ids))[0]
    groupings = list(_groupings(table, ids))
    is_filled = counts.any(axis=1)
    is_total = np.zeros(len(table), bool)
    # The state's row is the sum of the rest only once the districts' rows are gone.
    while True:
        found = np.zeros(len(table), bool)
        for year in np.unique(years):
            rows = np.flatnonzero((years == year) & is_filled & ~is_total)
            groups = [group[rows] for group in groupings]
            for row, parts in _sums(counts[rows], groups, is_marked[rows]):
                own = rows[row]
                is_sure = is_hinted[own] or ids[own] == "" or (is_marked[own] and len(parts) > 1)
                found[own] |= is_sure or _is_no_chance(counts[rows[parts]], is_marked[own])
        # A total is one in most of its years, and then counts as one in all.
        is_sum = 2 * np.bincount(place, found) > np.bincount(place, is_filled)
        if not is_sum[place].any():
            break
        is_total |= is_sum[place]
    is_total |= is_hinted & (ids == "")
    _note(table, is_total, findings)
    _warn_of_doubts(table.rows(~is_total), years[~is_total], counts[~is_total], findings)
    return is_total


def _naming(table: Table) -> list[str]:
    return list(dict.fromkeys([str(table.id_column), *keys.naming_columns(table)]))


def _matches(table: Table, column: str, pattern: re.Pattern[str]) -> Bools:
    codes, texts = pd.factorize(table.text(column))
    words = ("_".join(re.findall(r"[^\W_]+", fold(text))) for text in texts)
    return np.array([bool(pattern.fullmatch(own)) for own in words], bool)[codes]


def _is_hinted(table: Table) -> Bools:
    """The rows with a word such as `Total` in their name, which a real school may have too."""
    return np.any([_matches(table, column, _HINT) for column in _naming(table)], axis=0)


def _groupings(table: Table, ids: np.ndarray) -> Iterator[Ints]:
    """Ways to group the rows: all together, by a column such as the district, or by id's start."""
    yield np.zeros(len(table), np.int64)
    texts = [c for c in table.columns if c in _naming(table) or not has_numbers(table, c)]
    starts = [pd.Series(ids).str[:length] for length in range(1, 9)]
    for values in (*(table.text(c) for c in texts[:_MOST_GROUPINGS]), *starts):
        codes, distinct = pd.factorize(values)
        if 1 < len(distinct) < len(set(ids)):
            yield codes


def _sums(counts: Floats, groupings: list[Ints], is_marked: Bools) -> Iterator[tuple[int, Ints]]:
    """Each row that is the sum of the rest of its group, or of a run beside it, with those rows."""
    sizes = counts.sum(axis=1)
    for group in groupings:
        rest = np.bincount(group, sizes)[group] - sizes
        slack = np.maximum(_NEARLY * sizes * is_marked, 1)
        for row in np.flatnonzero(np.abs(rest - sizes) < slack).tolist():
            parts = np.setdiff1d(np.flatnonzero(group == group[row]), [row])
            is_near = is_marked[row] and len(parts) >= _MANY_ROWS
            if len(parts) and (is_near or agrees(counts[parts].sum(axis=0), counts[row]).all()):
                yield row, parts
    running = np.concatenate([[0], sizes.cumsum()])
    starts = _at(running, running[:-1] - sizes).tolist()
    ends = _at(running, running[1:] + sizes).tolist()
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        for run in (range(start, row), range(row + 1, end)):
            if run and run.start >= 0 and agrees(counts[run].sum(axis=0), counts[row]).all():
                yield row, np.array(run)


def _at(running: Floats, wanted: Floats) -> Ints:
    """The position of each wanted value in a rising series, or -1."""
    place = np.searchsorted(running, wanted - 0.5).clip(max=len(running) - 1)
    return np.where(np.abs(running[place] - wanted) <= 0.5, place, -1)


def _is_no_chance(parts: Floats, is_marked: bool) -> bool:
    """Whether some rows are so varied that no school's counts would be their sum."""
    whole = parts.sum(axis=0)
    if len(parts) >= _MANY_ROWS:
        return bool(whole.sum() >= _LEAST_STUDENTS and (whole > 0).sum() > 1)
    is_varied = len(set(whole[whole > 0])) >= min(_LEAST_COUNTS, max(len(whole), 3))
    if not is_varied or whole.sum() < _LEAST_STUDENTS:
        return False
    return is_marked or np.linalg.matrix_rank(parts) > 1


def _note(table: Table, is_total: Bools, findings: Findings) -> None:
    if is_total.any():
        findings.warn(
            "total_rows",
            "{file}: these rows are totals of others, and are left out: {ids}.",
            file=table.label,
            ids=listing(dict.fromkeys(table.name_rows(is_total))),
        )


def _half_of_all(counts: Floats) -> Ints:
    """The largest rows, if in every grade they hold as many as the rest, as districts would."""
    order = np.argsort(-counts.sum(axis=1), kind="stable")
    running = counts[order].cumsum(axis=0)
    for last in np.flatnonzero(agrees(2 * running, running[-1]).all(axis=1)):
        if _is_no_chance(counts[order[last + 1 :]], is_marked=False):
            return order[: last + 1]
    return order[:0]


def _warn_of_doubts(table: Table, years: Ints, counts: Floats, findings: Findings) -> None:
    """Name the rows that are as large as all others together, or large and marked as totals."""
    if not len(table):
        return
    sizes = pd.Series(counts.sum(axis=1))
    by_year = sizes.groupby(years)
    rest = by_year.transform("sum") - sizes
    is_huge = (by_year.transform("size") > 3) & (sizes > 0) & ((sizes - rest).abs() <= 0.1 * sizes)
    is_huge |= (by_year.transform("size") > _MANY_ROWS) & (sizes > 0.45 * rest)
    usual = by_year.transform("median")
    is_spare = table.text(str(table.id_column)).str.fullmatch(r"0+|.*(0000|9999)").to_numpy(bool)
    is_marked = (_is_hinted(table) & (sizes >= usual)) | (is_spare & (sizes > 2 * usual))
    is_doubtful = (is_huge | is_marked).to_numpy().copy()
    latest = np.flatnonzero(years == years.max())
    is_doubtful[latest[_half_of_all(counts[latest])]] = True
    if is_doubtful.any():
        findings.warn(
            "maybe_total_rows",
            "{file}: these rows may be totals of others, yet are forecast. If so, delete them or "
            "filter them out: {ids}.",
            file=table.label,
            ids=listing(dict.fromkeys(table.name_rows(is_doubtful))),
        )
