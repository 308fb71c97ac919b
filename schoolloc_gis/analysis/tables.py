"""A solved plan as tables of schools, zones and flows. docs/outputs.md describes the columns."""

from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.analysis.levels import level_columns, partners
from schoolloc_gis.arrays import Bools, Floats, Ints, ranks_within, ratio, sum_by
from schoolloc_gis.choice.market import LOWEST_FEE, MINUTES, attending
from schoolloc_gis.result import ACTION_FIGURES, UNDONE_FIGURES
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.problem.build import needs_school
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.site_options import layout_actions

ACTIONS = ("keep", "close", "open", "grow", "shrink")
SPAN_ACTIONS = ("drop_levels", "add_levels", "change_levels", "pair")
LEAST_FLOW = 0.001
"""Smaller flows, in students, are left out of the table of flows."""
# A table that would have more rows than this leaves out larger flows too.
_LONG_TABLE = 200_000
_LEAST_FLOW_IF_LONG = 10 * LEAST_FLOW
_HEIRS_LISTED = 10
_SLIVER = 1e-9  # of a student


def actions(outcome: Outcome) -> np.ndarray:
    """What a plan does at each site."""
    return np.where(
        partners(outcome) >= 0, "pair", layout_actions(outcome.case.options, outcome.layout)
    )


def actions_of(study: Study) -> tuple[str, ...]:
    """What a plan can do to a school in a study."""
    if study.levels.are_stated:
        return ACTIONS + SPAN_ACTIONS
    return ACTIONS


def closed_schools(outcome: Outcome) -> Bools:
    """By site: whether the plan closes a school there."""
    return (outcome.problem.today > 0) & (outcome.layout == 0)


def school_table(outcome: Outcome) -> pd.DataFrame:
    """One row for each site."""
    study = outcome.study
    layout = outcome.layout
    state = outcome.state
    journeys = outcome.journeys
    types = np.array(study.type_names, object)
    seats = outcome.seats
    groups = list(study.settings.groups)
    by_group = [
        sum_by(journeys.trips.site, students, len(layout)) for students in journeys.students
    ]
    minutes = sum_by(
        journeys.trips.site, journeys.students.sum(axis=0) * journeys.trips.minutes, len(layout)
    )
    return pd.DataFrame(
        {
            "id": study.sites.ids,
            "name": study.sites.names,
            "action": actions(outcome),
            "type_before": outcome.before.types,
            "type": outcome.types,
            "performance": study.sites.performance,
            "capacity_before": outcome.before.seats,
            "capacity": seats,
            "seats_assumed": study.sites.has_assumed_seats,
            "locked": outcome.problem.allowed.sum(axis=1) <= 1,
            "roll": study.sites.enrolment,
            **_optional_school_columns(study),
            "enrolment_before": outcome.before.state.enrolment,
            "enrolment": state.enrolment,
            **{
                f"students_{name}": students
                for name, students in zip(groups, by_group, strict=True)
            },
            **level_columns(outcome),
            "utilisation": ratio(state.enrolment, seats),
            "mean_minutes": ratio(minutes, state.enrolment),
            "size_label": np.where(layout > 0, types[state.size_label], ""),
            "majority": np.where(layout > 0, np.array(groups, object)[state.majority], ""),
            "unsettled": state.flips > 0,
        }
    )


def _optional_school_columns(study: Study) -> dict[str, Any]:
    """The columns of the table of schools that only some studies have data for."""
    columns: dict[str, Any] = {}
    if study.sites.students_left_out.any():
        columns["other_students"] = study.sites.students_left_out
    if study.settings.schools.condition:
        columns["condition"] = study.sites.condition
    if study.settings.schools.repairs:
        columns["repairs"] = study.sites.repairs
    return columns


def evidence_columns(schools: pd.DataFrame, summary: dict[str, Any]) -> pd.DataFrame:
    """The table of schools, with what a plan's summary says for and against each action."""
    columns: dict[str, Any] = {}
    if "explanations" in summary:
        explained = [summary["explanations"].get(id_, {}) for id_ in schools["id"]]
        for key in ACTION_FIGURES:
            columns[key] = np.array([each.get(key) for each in explained], float)
        for key in UNDONE_FIGURES:
            columns[f"undo_{key}"] = np.array(
                [each.get("undone", {}).get(key) for each in explained], float
            )
        columns["proposed_receiving"] = [
            ";".join(each.get("proposed_receiving", [])) for each in explained
        ]
        columns["receiving_schools"] = [
            _main_heirs(each.get("students_go_to", {})) for each in explained
        ]
    if (firm := (summary.get("firmness") or {}).get("actions")) is not None:
        tried = [firm.get(id_, {}) for id_ in schools["id"]]
        # As 1 or 0, since a column of true and false cannot be blank in every format.
        columns["holds"] = np.array([each.get("holds") for each in tried], float)
        columns["stand_ins"] = [";".join(each.get("stand_ins", {})) for each in tried]
    if "robustness" in summary:
        shares = [summary["robustness"]["shares"][id_] for id_ in schools["id"]]
        columns["chosen_share"] = [
            share.get(action, 0.0) for share, action in zip(shares, schools["action"], strict=True)
        ]
        for action in summary["actions"]:
            columns[f"{action}_share"] = [share.get(action, 0.0) for share in shares]
    return schools.assign(**columns)


def stranded_students(outcome: Outcome) -> Floats:
    """By zone: the students who need a school, and reach none."""
    market = outcome.market
    is_stranded = np.isnan(outcome.state.zone_minutes) & needs_school(market, outcome.problem.today)
    return np.where(is_stranded, market.students.sum(axis=1), 0.0)


def weighted_mean(values: Floats, weights: Floats, axis: int | None = None) -> Floats:
    """The mean of the values that are known, or NaN if none is.

    Args:
        values: An array of any shape, with NaN where a value is unknown.
        weights: What each value counts for, in the same shape.
        axis: The axis to average over. By default, all are.
    """
    weights = np.where(np.isnan(values), 0, weights)
    return ratio(np.nansum(values * weights, axis=axis), weights.sum(axis=axis))


def zoning_columns(outcome: Outcome) -> dict[str, Any]:
    """By zone, where there are boundaries: its school before and after, and who is moved."""
    study = outcome.before.study
    market = outcome.market
    if study.zoned_site is None:
        return {}
    ids = np.array([*study.sites.ids, ""], object)
    zoned = outcome.state.zoned
    return {
        "zoned_school_before": ids[study.zoned_site],
        "zoned_school": ids[zoned],
        "zoned_minutes_before": _minutes_to(outcome.before, study.zoned_site),
        "zoned_minutes": _minutes_to(outcome, zoned),
        "reassigned": attending(market).sum(axis=1) * outcome.state.welfare.is_reassigned,
    }


def _minutes_to(outcome: Outcome, school: Ints) -> Floats:
    """By zone: its students' usual trip to one school, given for each, or NaN."""
    market = outcome.market
    zone = market.pair_zone
    pairs = np.flatnonzero(market.pair_site == school[zone])
    # A zone with no students still has a trip, for any who come to live there.
    weights = market.students[zone[pairs]].T + _SLIVER
    minutes = np.full(market.zone_count, np.nan)
    minutes[zone[pairs]] = weighted_mean(
        market.trips[MINUTES, LOWEST_FEE][:, pairs], weights, axis=0
    )
    return minutes


def zone_table(outcome: Outcome) -> pd.DataFrame:
    """One row for each zone."""
    study = outcome.study
    journeys = outcome.journeys
    students = outcome.market.students
    trips = journeys.trips
    minutes = outcome.state.zone_minutes
    travelling = journeys.students.sum(axis=0)

    def by_zone(values: Floats) -> Floats:
        return sum_by(trips.zone, values, len(students))

    flows = outcome.flows
    largest = ranks_within(flows.zone, -flows.value.round(6)) == 0  # a tie goes to the first id
    main_school = np.full(len(students), "", object)
    main_school[flows.zone[largest]] = np.array(study.sites.ids, object)[flows.site[largest]]
    change = outcome.welfare_change.counted
    groups = list(enumerate(study.settings.groups))
    may_be_outside = np.isfinite(outcome.market.demand.outside).any(axis=1)
    not_travelling = np.maximum(students.sum(axis=1) - by_zone(travelling), 0)
    return pd.DataFrame(
        {
            "id": study.zones.ids,
            "name": study.zones.names,
            "students": students.sum(axis=1),
            **{f"students_{name}": students[:, group] for group, name in groups},
            "mean_minutes": minutes,
            "minutes_change": minutes - outcome.before.state.zone_minutes,
            **{
                f"share_{mode_name}": ratio(
                    by_zone(travelling * (trips.mode == mode)), by_zone(travelling)
                )
                for mode, mode_name in enumerate(study.settings.modes)
            },
            "main_school": main_school,
            **zoning_columns(outcome),
            "over_time": by_zone((journeys.students * journeys.over_time).sum(axis=0)),
            "over_budget": by_zone((journeys.students * journeys.over_budget).sum(axis=0)),
            "stranded": stranded_students(outcome),
            "outside": np.where(may_be_outside, not_travelling, 0.0),
            "welfare_change": weighted_mean(change, students, axis=1),
            **{f"welfare_change_{name}": change[:, group] for group, name in groups},
        }
    )


def flow_table(outcome: Outcome) -> pd.DataFrame:
    """One row for each area and school between which students travel."""
    study = outcome.study
    journeys = outcome.journeys
    trips = journeys.trips
    groups = study.settings.groups
    modes = study.settings.modes
    area = study.zone_area[trips.zone]
    keys, pair = np.unique(area * len(study.sites.ids) + trips.site, return_inverse=True)
    zone, site = np.divmod(keys, len(study.sites.ids))
    cell = trips.mode * len(keys) + pair
    split = np.array([sum_by(cell, own, len(modes) * len(keys)) for own in journeys.students])
    split = split.reshape(len(groups), len(modes), len(keys))
    total = split.sum(axis=(0, 1))
    columns = {
        "zone": np.array(study.areas.ids, object)[zone],
        "site": np.array(study.sites.ids, object)[site],
        "students": total,
        "minutes": ratio(
            sum_by(pair, journeys.students.sum(axis=0) * trips.minutes, len(keys)), total
        ),
    }
    columns |= {f"students_{name}": split[group].sum(axis=0) for group, name in enumerate(groups)}
    columns |= {
        f"by_{mode_name}": split[:, mode].sum(axis=0) for mode, mode_name in enumerate(modes)
    }
    if len(groups) > 1:
        columns |= {
            f"{name}_by_{mode_name}": split[group, mode]
            for group, name in enumerate(groups)
            for mode, mode_name in enumerate(modes)
        }
    kept = total >= LEAST_FLOW
    if kept.sum() > _LONG_TABLE:
        kept = total >= _LEAST_FLOW_IF_LONG
    return pd.DataFrame({name: values[kept] for name, values in columns.items()})


def _main_heirs(students_go_to: dict[str, float]) -> str:
    """The schools that take most, in few enough letters for a table's cell."""
    parts = [f"{id_}: {students:.0f}" for id_, students in students_go_to.items()]
    if len(parts) > _HEIRS_LISTED:
        parts = [*parts[:_HEIRS_LISTED], "..."]
    return "; ".join(parts)
