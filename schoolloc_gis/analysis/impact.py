"""Whom a plan falls on: each group's students, and the mix of the schools that receive them.

Some groups are known only as a share of each school's roll. They are taken to live where that
school's students live today, and students who change school take their old school's shares with
them. docs/impact.md describes the figures.

Welfare is known only by zone, so all who live in a zone share its change. A blank need counts as
none. A merged school counts as closed, and one that moves does not.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from schoolloc_gis.analysis.moves import Movement
from schoolloc_gis.analysis.tables import closed_schools, weighted_mean
from schoolloc_gis.arrays import Bools, Floats, Ints, ratio
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.student_groups import SchoolGroup, school_groups

EVERYONE = "everyone"
_SOMEBODY = 0.5  # students; the model sends a sliver of every group to every school
_SHARE_DIGITS = 6


class _Sums(NamedTuple):
    """Sums over each school's students of today. Each is by site, and by group or band.

    Attributes:
        enrolled: The students.
        displaced: Those who no longer attend that school.
        continuing: Those who still attend some school in the study.
        added_minutes: The minutes added to the trips of those.
        valued: The students whose change in welfare is known.
        welfare_change: The change in the welfare of those.
    """

    enrolled: Floats
    displaced: Floats
    continuing: Floats
    added_minutes: Floats
    valued: Floats
    welfare_change: Floats


def impact_rows(outcome: Outcome, movement: Movement) -> list[dict[str, Any]]:
    """The rows of the table of impact: everyone, the schools' groups, the study's, and levels.

    Args:
        outcome: The solved plan.
        movement: Its `trace_movement`.
    """
    group_count = outcome.market.students.shape[1]
    sums = _sum_by_school(outcome, movement, movement.row % group_count, group_count)
    is_school = outcome.problem.today > 0
    is_closed = closed_schools(outcome)
    students = outcome.market.students
    change = outcome.welfare_change.counted

    def row(name: str, source: str, weights: Floats, has_any: Bools) -> dict[str, Any]:
        return {"group": name} | _figures(sums, weights, has_any, is_closed) | {"source": source}

    def in_zones(groups: slice) -> dict[str, float]:
        """A study's group is known zone by zone, with those who attend no school today."""
        return {
            "students": students[:, groups].sum(),
            "welfare_change": float(weighted_mean(change[:, groups], students[:, groups])),
        }

    rows = [row(EVERYONE, EVERYONE, np.ones((1, 1)), is_school) | in_zones(slice(None))]
    for group in school_groups(outcome.study):
        rows.append(row(group.name, group.source, group.share[:, None], group.share > 0))
    for place, name in enumerate(outcome.study.settings.groups):
        is_own = np.arange(students.shape[1]) == place
        has_any = sums.enrolled[:, place] >= _SOMEBODY
        rows.append(
            row(name, "group", is_own.astype(float), has_any) | in_zones(slice(place, place + 1))
        )
    return rows + _level_rows(outcome, movement)


def _level_rows(outcome: Outcome, movement: Movement) -> list[dict[str, Any]]:
    """A row for each band of levels, if there are several."""
    study = outcome.study
    levels = study.levels
    count = study.zones_per_area
    if count == 1:
        return []
    zone = movement.row // outcome.market.students.shape[1]
    sums = _sum_by_school(outcome, movement, zone % count, count)
    rows = []
    for place, band in enumerate(levels.bands):
        has_any = offers(outcome.before.spans, band)
        figures = _figures(sums, np.eye(count)[place], has_any, closed_schools(outcome))
        rows.append({"group": levels.band_label(band)} | figures | {"source": "level"})
    return rows


def _sum_by_school(
    outcome: Outcome, movement: Movement, row_group: Ints, group_count: int
) -> _Sums:
    """The sums, for groups into which `row_group` puts each of the movement's streams."""
    in_group = (row_group[:, None] == np.arange(group_count)).astype(float)

    def total(values: sparse.csr_array, row_weights: Floats | None = None) -> Floats:
        if row_weights is None:
            return values.T @ in_group
        return values.T @ (in_group * row_weights[:, None])

    before = movement.before
    lost = movement.lost
    kept = before - lost
    # By stream: the share of those who leave a school who find another, and the minutes that they
    # then travel, for each student who leaves.
    finding = movement.destinations.sum(axis=1)
    new_minutes = movement.destinations.multiply(movement.minutes).sum(axis=1)
    # A school that moves, or a subsidy, changes the trips of those who stay too.
    added = total(kept.multiply(movement.minutes - movement.minutes_before))
    added += total(lost, new_minutes) - total(lost.multiply(movement.minutes_before), finding)
    change = outcome.welfare_change.counted.ravel()[movement.row]
    return _Sums(
        enrolled=total(before),
        displaced=total(lost),
        continuing=total(kept) + total(lost, finding),
        added_minutes=added,
        valued=total(before, np.isfinite(change).astype(float)),
        welfare_change=total(before, np.nan_to_num(change)),
    )


def _figures(sums: _Sums, weights: Floats, has_any: Bools, is_closed: Bools) -> dict[str, Any]:
    """One group's figures.

    Args:
        sums: Those of all students.
        weights: By site and the study's group, or broadcast to that: the share in this group.
        has_any: By site: whether the school has any of the group's students.
        is_closed: By site: whether the plan closes its school.
    """
    own = _Sums(*((values * weights).sum(axis=1) for values in sums))
    enrolment = sums.enrolled.sum(axis=1)
    from_closed = own.enrolled[is_closed].sum()
    share_of_all = ratio(own.enrolled.sum(), enrolment.sum())
    share_of_closed = ratio(from_closed, enrolment[is_closed].sum())
    schools = has_any.sum()
    schools_closed = (has_any & is_closed).sum()
    return {
        "students": own.enrolled.sum(),
        "schools": schools,
        "schools_closed": schools_closed,
        "displaced": own.displaced.sum(),
        "added_minutes": float(ratio(own.added_minutes.sum(), own.continuing.sum())),
        "welfare_change": float(ratio(own.welfare_change.sum(), own.valued.sum())),
        "closure_rate": float(ratio(schools_closed, schools)),
        "displaced_from_closed": from_closed,
        "displaced_others": own.displaced[~is_closed].sum(),
        "added_minutes_from_closed": float(
            ratio(own.added_minutes[is_closed].sum(), own.continuing[is_closed].sum())
        ),
        "share_of_all": float(share_of_all),
        "share_of_closed": float(share_of_closed),
        "burden": float(ratio(share_of_closed, share_of_all)),
    }


def receiving_mix(outcome: Outcome, movement: Movement, is_receiving: Bools) -> dict[str, Any]:
    """The share of each need, column of shares and group in some schools, before and after.

    Args:
        outcome: The solved plan.
        movement: Its `trace_movement`.
        is_receiving: By site: whether to list it.
    """
    # A category describes the building, so students do not take it with them.
    carried = [group for group in school_groups(outcome.study) if group.source != "category"]
    groups = [{"group": group.name, "source": group.source} for group in carried]
    before, after = _carried_shares(carried, movement)
    names = list(outcome.study.settings.groups)
    if len(names) > 1:
        groups += [{"group": name, "source": "group"} for name in names]
        before = np.hstack([before, _group_shares(outcome.before)])
        after = np.hstack([after, _group_shares(outcome)])
    if not groups:
        return {"groups": [], "schools": {}}
    before[outcome.problem.today == 0] = np.nan
    ids = outcome.study.sites.ids
    schools = {
        ids[site]: {
            "before": before[site].round(_SHARE_DIGITS).tolist(),
            "after": after[site].round(_SHARE_DIGITS).tolist(),
        }
        for site in np.flatnonzero(is_receiving)
    }
    return {"groups": groups, "schools": schools}


def _carried_shares(groups: list[SchoolGroup], movement: Movement) -> tuple[Floats, Floats]:
    """By site and group, before and after. The newly enrolled have no old school to go by."""
    site_count = movement.before.shape[1]
    # The last column counts all students, whatever their group.
    shares = np.column_stack([*(group.share for group in groups), np.ones(site_count)])
    staying = movement.before.sum(axis=0) - movement.lost.sum(axis=0)
    arriving = movement.destinations.T @ (movement.lost @ shares)
    students = staying[:, None] * shares + arriving
    return shares[:, :-1], ratio(students[:, :-1], students[:, -1:])


def _group_shares(outcome: Outcome) -> Floats:
    """By site and the study's group."""
    students = outcome.market.by_site(outcome.group_flows)
    return ratio(students, students.sum(axis=1, keepdims=True))


def car_km(outcome: Outcome) -> float:
    """The kilometres that students ride by car in a year, there and back. NaN where unknown."""
    settings = outcome.study.settings
    modes = list(settings.modes)
    if "private" not in modes:
        return np.nan
    journeys = outcome.journeys
    by_car = journeys.trips.mode == modes.index("private")
    one_way = (journeys.students[:, by_car] * journeys.trips.km[by_car]).sum()
    return float(2 * settings.travel.school_days * one_way)
