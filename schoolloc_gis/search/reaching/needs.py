"""From a scenario to its covering problem: who lacks a school, and which sites would give one.

Under a budget, a site is priced with seats for all near it who lack a school. Students who attend
outside the study count too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.findings import listing
from schoolloc_gis.messages import Message
from schoolloc_gis.search.problem.reach import NearPairs, has_school_near, zone_worth
from schoolloc_gis.search.reaching.covering import Covering
from schoolloc_gis.study.level_settings import spans_of
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import (
    SiteOptions,
    allowed_options,
    chosen,
    list_options,
    size_of,
)
from schoolloc_gis.study.sizes import assumed_seats

_ROUNDING_ERROR = 1e-13  # as a share of the budget


@dataclass(frozen=True)
class Building:
    """What a scenario lets each site of a study be.

    Attributes:
        study: The zones, sites and settings.
        options: Each site's options, at its own span.
        allowed: By site and option: whether the scenario allows it.
        layout: Today's, but for the changes that the scenario's rules force.
        span: By site: the levels that it offers if it is open.
        has_no_ceiling: By site: whether nobody has stated the most seats of a new school there.
    """

    study: Study
    options: SiteOptions
    allowed: Bools
    layout: Ints
    span: Ints
    has_no_ceiling: Bools

    def seats_for(self, sites: Ints, students: Floats) -> Floats:
        """For each of some empty sites: the fewest seats allowed that hold its students.

        Where no size holds them it is the largest, or just enough if nobody has stated a largest.
        """
        seats = self.options.seats[sites] * self.allowed[sites]
        most = seats.max(axis=1)
        if self.study.settings.schools.classroom:
            students = assumed_seats(students, self.study.settings)
        fitting = np.where((seats >= students[:, None]) & (seats > 0), seats, np.inf).min(axis=1)
        beyond = np.where(self.has_no_ceiling[sites], students, most)
        return np.where(np.isfinite(fitting), fitting, beyond)

    def price_of(self, sites: Ints, seats: Floats) -> Floats:
        """The yearly cost of building so many seats at some empty sites."""
        return seats * self.options.change_cost[sites, 1] / self.options.seats[sites, 1]


def building_under(study: Study, scenario: Scenario) -> Building:
    """What a scenario allows. It has at most one of `spans`, which is for new schools."""
    sites = study.sites
    options = list_options(study)
    allowed = allowed_options(study, options, scenario.model_copy(update={"spans": []}))
    if (is_stuck := ~any_in_row(allowed)).any():
        stuck = listing(np.array(sites.ids)[is_stuck])
        raise NoAdmissiblePlanError(
            Message("No size is allowed at {stuck}. Allow at least one.", stuck=stuck)
        )
    change = np.abs(options.seats - study.seats_today[:, None])
    layout = np.where(allowed, change, np.inf).argmin(axis=1)
    layout = np.where(chosen(allowed, options.today), options.today, layout)
    span = sites.span
    for own in spans_of(scenario, study.levels):
        span = np.where((sites.today == 0) & (span == study.levels.full_span), own, span)
    has_no_ceiling = (
        np.isnan(sites.seat_limits[:, 1])
        & sites.allowed[:, size_of(study, np.inf).type]
        & ~np.isin(sites.ids, list(scenario.allowed_types))
        & bool(study.settings.schools.classroom)
    )
    return Building(study, options, allowed, layout, span, has_no_ceiling)


@dataclass(frozen=True)
class Needs:
    """A scenario's covering problem, and what its zones and sites are in the study.

    Attributes:
        covering: The problem that is left after the forced changes. A site is priced with seats for
            all its students who have no school near.
        minutes: By its site and zone: the trip's minutes plus 1, so that a trip of 0 minutes keeps
            its entry in the sparse matrix.
        sites: By its site: the position in the study.
        students: By its zone: how many live there.
        seats: By its site: the seats that it is priced with.
        least_price: By its site: the price of the smallest school allowed there.
        forced: The empty sites of the study at which a school must open.
        head_start: The worth that the forced changes bring within reach, less what they put out of
            reach.
        total: The worth of all the study's students.
    """

    covering: Covering
    minutes: sparse.csr_array
    sites: Ints
    students: Floats
    seats: Floats
    least_price: Floats
    forced: Ints
    head_start: float
    total: float


def find_needs(study: Study, scenario: Scenario, students: Floats, near: NearPairs) -> Needs:
    """Turn a scenario into a covering problem.

    Args:
        study: The zones, sites and settings.
        scenario: Gives the limits on building, and any changes that are forced.
        students: By zone and group: how many live there.
        near: The pairs of zone and site that are within the time limit.
    """
    building = building_under(study, scenario)
    layout = building.layout
    is_empty = study.sites.today == 0
    worth = zone_worth(study, students)
    was_near = has_school_near(study, near, np.where(is_empty, 0, study.sites.span))
    is_near = has_school_near(study, near, np.where(layout > 0, building.span, 0))
    may_open = is_empty & (layout == 0) & any_in_row(building.allowed[:, 1:])
    is_useful = may_open[near.site] & (~is_near & (worth > 0))[near.zone]
    is_useful &= offers(building.span[near.site], study.zone_level[near.zone])
    sites, site = np.unique(near.site[is_useful], return_inverse=True)
    zones, zone = np.unique(near.zone[is_useful], return_inverse=True)
    minutes = sparse.csr_array(
        (1 + near.minutes[is_useful], (site, zone)), (len(sites), len(zones))
    )
    reaches = minutes.sign()
    unserved = students[zones].sum(axis=1)
    seats = building.seats_for(sites, reaches @ unserved)
    forced = np.flatnonzero(is_empty & (layout > 0))
    most = len(sites) if scenario.max_openings is None else scenario.max_openings - len(forced)
    budget = (
        np.inf
        if scenario.max_investment is None
        else scenario.max_investment * (1 + _ROUNDING_ERROR)
    )
    budget -= chosen(building.options.change_cost, layout).sum()
    if most < 0 or budget < 0:
        changed = listing(np.array(study.sites.ids)[layout != building.options.today])
        rule = "max_openings" if most < 0 else "max_investment"
        raise NoAdmissiblePlanError(
            Message(
                "The allowed types force changes at {changed}, which pass {rule}. Relax one of "
                "them.",
                changed=changed,
                rule=rule,
            )
        )
    return Needs(
        Covering(reaches, worth[zones], building.price_of(sites, seats), most, budget),
        minutes,
        sites,
        unserved,
        seats,
        least_price=building.price_of(sites, building.seats_for(sites, np.zeros(len(sites)))),
        forced=forced,
        head_start=float(worth[is_near].sum() - worth[was_near].sum()),
        total=float(worth.sum()) or 1.0,
    )
