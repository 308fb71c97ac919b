"""What each size of a school costs in a year: to run, and to get to from today."""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.costs import (
    CHANGE_COSTS,
    cost_of_seats,
    rests_on_budgets,
    yearly_repairs,
    yearly_share,
)
from schoolloc_gis.study.settings.defaults import USUAL_OCCUPANCY


def operating_costs(study: Study, kind: Ints, seats: Floats, today: Ints) -> Floats:
    """By site and option: the yearly cost of running it, with its repairs.

    Args:
        study: Gives the usual costs, and each school's own.
        kind: By site and option: its type, as a position in `Study.type_names`.
        seats: By site and option: its capacity.
        today: By site: its option today.
    """
    sites = study.sites
    settings = study.settings
    is_today = np.arange(kind.shape[1]) == today[:, None]
    is_own_size = np.where(
        is_today, sites.is_priced_by_seats[:, None], seats != study.type_seats[kind]
    )
    by_seats = (seats > 0) & (is_own_size | bool(settings.schools.classroom))
    by_type = np.array([0.0, *(each.operating_cost for each in settings.types.values())])[kind]
    costs = np.where(by_seats, cost_of_seats(seats, settings), by_type)
    # A school with a cost of its own has the usual costs of all its sizes scaled to match.
    own = np.flatnonzero(~np.isnan(sites.operating_cost))
    own_option = np.maximum(today[own], 1)
    like = costs[own, own_option]
    usual = costs[own]
    costs[own] *= (sites.operating_cost[own] / np.where(like > 0, like, np.inf))[:, None]
    if rests_on_budgets(settings):
        # Scaling would make growth cheap for a school with a low cost of its own, and where the
        # usual cost is 0, any change of size would save all of it.
        added = usual - like[:, None]
        is_no_cheaper = (seats[own] > 0) & (added >= 0)
        costs[own] = np.where(is_no_cheaper, sites.operating_cost[own, None] + added, costs[own])
    costs[own, own_option] = sites.operating_cost[own]
    # Seats that we only assumed cost the same in every plan.
    now = costs[is_today]
    is_assumed = sites.has_assumed_seats
    saved = saved_without_known_seats(study)
    unsaved = np.maximum(now - saved, 0) * np.isnan(sites.operating_cost)
    costs[is_assumed] = np.maximum(costs, now[:, None])[is_assumed]
    costs[is_assumed, 0] = unsaved[is_assumed]
    # These come last, so that no change of size scales them.
    repairs = yearly_repairs(sites.repairs, settings)
    return costs + sites.unsaved_cost[:, None] + repairs[:, None] * (seats > 0)


def change_costs(study: Study, seats: Floats, today: Ints) -> Floats:
    """By site and option: the cost of getting there from today, as a yearly sum.

    Args:
        study: Gives the usual costs, and each site's own.
        seats: By site and option: its capacity.
        today: By site: its option today.
    """
    opening, expanding, shrinking, closing = change_rates(study).T[:, :, None]
    added = seats - study.seats_today[:, None]
    resizing = np.where(added > 0, expanding * added, -shrinking * added)
    of_schools = np.where(seats > 0, resizing, closing)
    return np.where((today > 0)[:, None], of_schools, opening * seats)


def change_rates(study: Study) -> Floats:
    """By site: the yearly cost of opening, adding and removing a seat, and of closing."""
    settings = study.settings
    own = study.sites.change_costs
    usual = np.array([getattr(settings.costs, key) for key in CHANGE_COSTS], float)
    return np.where(np.isnan(own), usual, own) * yearly_share(settings)


def saved_without_known_seats(study: Study) -> Floats:
    """By site: the most that closing it saves, if its seats are only assumed.

    A school with a roll saves no seats, because nothing shows that its students would find spare
    ones. Were they saved, a large school would be as good to close as a tiny one. A school with no
    roll, such as one that set covering placed, saves the seats that are usually filled.
    """
    rolls = study.sites.enrolment
    # The measure `logsum` is there to give the figures of earlier versions, which saved them.
    with_roll = rolls if study.settings.objective.welfare_measure == "logsum" else 0.0
    seats = np.where(np.isnan(rolls), USUAL_OCCUPANCY * study.seats_today, with_roll)
    return cost_of_seats(seats, study.settings)
