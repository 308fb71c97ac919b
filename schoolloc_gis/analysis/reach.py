"""What a plan does for those with no school near: by school, by zone, and school after school."""

from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Floats
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.problem.reach import has_school_near
from schoolloc_gis.search.reaching.bound import bounds_by_count
from schoolloc_gis.search.reaching.covering import added_in_turn, greedy
from schoolloc_gis.search.reaching.needs import Needs
from schoolloc_gis.search.reaching.plans import building_order
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.study.reach import level_minutes
from schoolloc_gis.study.site_options import chosen

_BOUNDED_COUNTS = 5  # the curve's bound is made tight at so many numbers of schools


def out_of_reach(outcome: Outcome) -> Floats:
    """By zone and group: the students with no school within `[cover]`."""
    is_near = has_school_near(outcome.study, outcome.case.near, outcome.spans)
    return outcome.market.students * ~is_near[:, None]


def summarise_reach(outcome: Outcome) -> dict[str, Any]:
    """The keys that the goal `reach` adds to a plan's summary."""
    study = outcome.study
    sites = np.flatnonzero((study.sites.today == 0) & (outcome.layout > 0))
    prices = chosen(outcome.case.options.change_cost, outcome.layout)
    sites, added = building_order(outcome.case, outcome.spans, sites, prices[sites])
    before = out_of_reach(outcome.before)
    after = out_of_reach(outcome)
    seats = outcome.seats
    levels = []
    if study.levels.are_stated:
        levels = [
            {
                "level": study.levels.band_label(band),
                "minutes": level_minutes(study)[band],
                "before": before[study.zone_level == band].sum(),
                "after": after[study.zone_level == band].sum(),
            }
            for band in study.levels.bands
        ]
    return {
        "out_of_reach": {
            "before": before.sum(),
            "after": after.sum(),
            "levels": levels,
            "groups": [
                {"group": name, "before": before[:, group].sum(), "after": after[:, group].sum()}
                for group, name in enumerate(study.settings.groups)
            ],
        },
        "new_schools": [
            {
                "id": study.sites.ids[site],
                "added": own,
                "capacity": seats[site],
                "enrolment": outcome.state.enrolment[site],
                "investment": prices[site],
            }
            for site, own in zip(sites, added, strict=True)
        ],
    }


def with_reach_columns(
    outcome: Outcome, summary: dict[str, Any], schools: pd.DataFrame, zones: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A plan's tables of schools and of zones, with the columns that the goal `reach` adds.

    Args:
        outcome: The solved plan.
        summary: Its entry in summary.json, which lists the new schools in building order.
        schools: A row for each site, from `school_table`.
        zones: A row for each zone, from `zone_table`.
    """
    built = summary["new_schools"]
    order = {school["id"]: place for place, school in enumerate(built, 1)}
    added = {school["id"]: school["added"] for school in built}
    schools = schools.assign(
        build_order=schools["id"].map(order).astype(float),
        added=schools["id"].map(added).astype(float),
    )
    zones = zones.assign(
        out_of_reach_before=out_of_reach(outcome.before).sum(axis=1),
        out_of_reach=out_of_reach(outcome).sum(axis=1),
    )
    return schools, zones


def main_flows(flows: pd.DataFrame, summary: dict[str, Any]) -> pd.DataFrame:
    """Of a plan's flows: each zone's largest, and those of a student or more to a new school."""
    is_largest = flows["students"] == flows.groupby("zone", sort=False)["students"].transform("max")
    is_to_new = flows["site"].isin([school["id"] for school in summary["new_schools"]])
    return flows[is_largest | (is_to_new & (flows["students"] >= 1))]


def whole_curve(needs: Needs) -> dict[str, list[float]]:
    """For 1, 2 and more new schools, until they reach all who can be: what a greedy rule adds.

    Returns:
        `students` and their `worth` by the groups' weights, which no plan takes past `bound`.
        These are on top of any changes that the rules force.
    """
    covering = needs.covering.without_limits()
    sites = greedy(covering, np.zeros(0, np.int64))
    counts = np.unique(np.geomspace(1, max(len(sites), 1), 2 * _BOUNDED_COUNTS).astype(int))
    bounds = bounds_by_count(covering, counts[-_BOUNDED_COUNTS:], Stop()) if len(sites) else sites
    return {
        "students": np.cumsum(added_in_turn(covering, sites, needs.students)).tolist(),
        "worth": np.cumsum(added_in_turn(covering, sites, covering.worth)).tolist(),
        "bound": bounds[: len(sites)].tolist(),
    }
