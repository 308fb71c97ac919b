"""The schools that the planner does not control."""

import re

import numpy as np
import tomlkit

from schoolloc_gis.arrays import Bools
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.model import Sites
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.identity import ids_of, names_of
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import fold
from schoolloc_gis.study.settings.schema import Settings
from schoolloc_gis.study.settings.sources import Filter
from schoolloc_gis.study.status import telling_values


def read_locks(table: Table, settings: Settings, findings: Findings) -> Bools:
    """By row: whether the school is locked. Unlocked ones that sound special get a warning.

    Args:
        table: The schools.
        settings: `[schools] locked` names a column of yes and no, or gives a filter.
        findings: Receives any warning, and what is assumed.
    """
    is_locked = _stated_locks(table, settings, findings)
    names = names_of(table, settings.schools.name)
    if special := [
        name
        for name, is_held in zip(names, is_locked, strict=True)
        if not is_held and _sounds_special(name)
    ]:
        findings.warn(
            "special_schools",
            "By their names, these may be hospital, prison, boarding or special schools, whose "
            "students cannot simply go elsewhere. If so, lock them or filter them out: {ids}.",
            ids=listing(special),
        )
    return is_locked


def unfit_to_judge(sites: Sites) -> list[str]:
    """The ids of schools whose closure the study would misjudge, and which `cautious` leaves alone.

    Those are the schools that sound special, and those that mostly teach students whom the study
    leaves out. Where most schools are so, they are what the study is about.
    """
    is_school = (sites.today > 0) & (sites.span != 0)
    is_special = np.array([_sounds_special(name) for name in sites.names], bool)
    is_mostly_unseen = (sites.students_left_out > 0) & np.isnan(sites.operating_cost)
    is_unfit = np.zeros(len(sites.ids), bool)
    for is_odd in (is_special & is_school, is_mostly_unseen & is_school):
        if 2 * is_odd.sum() <= is_school.sum():
            is_unfit |= is_odd
    return [sites.ids[site] for site in np.flatnonzero(is_unfit & ~sites.is_locked)]


def teaching_no_level(sites: Sites) -> list[str]:
    """The ids of unlocked schools that teach nobody in the study.

    Closing one would look like a saving at no cost, so every search leaves them alone.
    """
    return [sites.ids[site] for site in np.flatnonzero((sites.span == 0) & ~sites.is_locked)]


def _sounds_special(name: str) -> bool:
    return bool(re.search(column_names.LIKE_A_SPECIAL_SCHOOL, fold(name)))


def _stated_locks(table: Table, settings: Settings, findings: Findings) -> Bools:
    locked = settings.schools.locked
    if isinstance(locked, dict):
        return _matching(table, locked, "[schools] locked", findings)
    if column := table.choose(locked, "locked", column_names.LOCKED):
        return table.flags(column)
    is_decided = locked is not None or any(s.locked for s in settings.scenarios.values())
    if not is_decided and (found := other_sector(table)):
        column, values = found
        findings.warn(
            "sector_not_locked",
            "The column {column} suggests that some schools ({count:,}) are not the planner's, "
            "yet a plan may close them. To hold them as they are, add to [schools]: {line}",
            column=column,
            count=int(table.text(column).isin(values).sum()),
            line=filter_line(column, values),
        )
    return np.zeros(len(table), bool)


def with_locked_ids(settings: Settings, schools: Table | None, findings: Findings) -> Settings:
    """The settings, with each scenario's `locked` filter turned into ids.

    Args:
        settings: A scenario's `locked` may be ids already, or a filter.
        schools: The table that filters apply to, or None if the study has none.
        findings: Receives any warning, and what is assumed.
    """
    scenarios = dict(settings.scenarios)
    for name, scenario in scenarios.items():
        if isinstance(scenario.locked, dict):
            key = f"[scenarios.{name}] locked"
            ids = []
            if schools is None:
                findings.problems.append(
                    Message("{key}: a filter needs [schools]. List ids instead.", key=key)
                )
            else:
                found = _matching(schools, scenario.locked, key, findings)
                ids = np.array(ids_of(schools), object)[found].tolist()
            scenarios[name] = scenario.model_copy(update={"locked": ids})
    return settings.model_copy(update={"scenarios": scenarios})


def other_sector(table: Table) -> tuple[str, list[str]] | None:
    """A column that says who runs each school, and its values for those outside the state's."""
    for name, pattern in column_names.SECTORS.items():
        if column := table.find([name]):
            values = sorted(set(table.text(column)))
            others = [value for value in values if re.fullmatch(pattern, fold(value))]
            if 0 < len(others) < len(values):
                return column, others
    for column in table.columns:
        if others := telling_values(
            table, column, column_names.SAYS_PRIVATE, column_names.SAYS_PUBLIC
        ):
            return column, others
    return None


def filter_line(column: str, values: list[str]) -> str:
    """The line of a study file that locks the schools with some values in a column."""
    written = [int(value) if re.fullmatch(r"[1-9]\d*", value) else value for value in values]
    return f"locked = {{ {tomlkit.key(column).as_string()} = {tomlkit.item(written).as_string()} }}"


def _matching(table: Table, conditions: Filter, key: str, findings: Findings) -> Bools:
    found = table.matches(conditions, key)
    if conditions and not found.any():
        column = table.require(next(iter(conditions)), key)
        findings.warn(
            "nothing_locked",
            "{key} matches no school, so none is locked. The column {column} holds: {values}.",
            key=key,
            column=column,
            values=listing(sorted(set(table.text(column)))),
        )
    return found
