"""Cutting a large study down for estimation, whose work grows as the cube of the schools."""

from dataclasses import replace

import numpy as np

from schoolloc_gis.arrays import Ints, least_by, ranks_within
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.observed import ObservedFlows
from schoolloc_gis.study.travel_table import TravelMatrix

_MOST_SCHOOLS = 700  # with more, tastes come from a sample with about so many
_AREAS = 5  # in that sample
_SCHOOLS_PER_ZONE = 60  # each zone of a large study keeps so many of its likeliest


def sample_for_tastes(study: Study, matrix: TravelMatrix, observed: ObservedFlows) -> ObservedFlows:
    """The flows of a few areas around random schools, or `observed` itself in a small study.

    Args:
        study: The zones, sites and settings.
        matrix: Its trips.
        observed: All the counted students.
    """
    attended = np.unique(observed.site)
    if len(attended) <= _MOST_SCHOOLS:
        return observed
    rng = np.random.default_rng(study.settings.search.seed)
    centres = rng.choice(attended, _AREAS, replace=False)
    areas = [_zones_around(centre, study, matrix, observed) for centre in centres]
    return observed.rows(np.isin(observed.zone, np.concatenate(areas)))


def _zones_around(centre: int, study: Study, matrix: TravelMatrix, observed: ObservedFlows) -> Ints:
    """The zones nearest to a site, up to those whose students attend an area's share of schools."""
    to_centre = matrix.site == centre
    minutes = least_by(matrix.zone[to_centre], matrix.minutes[to_centre], len(study.zones.ids))
    rank = np.argsort(np.argsort(minutes, kind="stable"))
    # By site: the rank of the first zone that sends it a student.
    first_rank = least_by(observed.site, rank[observed.zone], len(study.sites.ids))
    last_rank = np.sort(first_rank)[_MOST_SCHOOLS // _AREAS]
    return np.flatnonzero((rank <= last_rank) & np.isfinite(minutes))


def likely_trips(today: Outcome, observed: ObservedFlows) -> TravelMatrix:
    """The trips from counted zones to open schools.

    A large study keeps only each zone's likelier schools, and those that its students attend.

    Args:
        today: The equilibrium before the fit, which says what is likely.
        observed: The counted students.
    """
    matrix = today.case.matrix
    trips = matrix.rows((today.layout[matrix.site] > 0) & np.isin(matrix.zone, observed.zone))
    if np.count_nonzero(today.layout) <= _MOST_SCHOOLS:
        return trips
    flows = today.flows
    is_among_largest = ranks_within(flows.zone, -flows.value) < _SCHOOLS_PER_ZONE
    largest = replace(flows, value=is_among_largest.astype(float))
    is_likely = largest.at(trips.zone, trips.site) > 0
    is_attended = observed.pairs().at(trips.zone, trips.site) > 0
    return trips.rows(is_likely | is_attended)
