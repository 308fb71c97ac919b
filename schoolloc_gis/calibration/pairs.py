"""The pairs of a zone and an open school, with what tastes predict and what was counted.

Flows are counted by area. So in a study with levels, the zones of `Pairs` are its areas.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, ranks_within, ratio, shares_by, sum_by
from schoolloc_gis.choice.market import LOG_WEIGHT, LOWEST_FEE, build_market
from schoolloc_gis.study.affinity import remoteness
from schoolloc_gis.study.level_flows import area_shares
from schoolloc_gis.study.model import PairValues, Study
from schoolloc_gis.study.observed import ObservedFlows, flows_by_area
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import chosen, list_options
from schoolloc_gis.study.travel_table import TravelMatrix

# A pair matters if it has this share of its zone, or is among the zone's likeliest so many.
_LEAST_SHARE = 1e-6
_KEPT_SCHOOLS = 30
# This share of students is taken to choose at random, so that no one student decides a fit.
_STRAY = 1e-4
_TINY = 1e-200  # keeps a log finite


@dataclass(frozen=True)
class Pairs:
    """The pairs that matter, sorted by zone. Each array is by pair.

    Attributes:
        zone: Its zone.
        site: Its school.
        log_share: The log of its share of the zone, under the tastes alone.
        remoteness: What the school's decay multiplies.
        is_zoned: Whether the school is the zone's own.
        counts: The students counted.
        zone_count: How many zones the study has.
        site_count: How many sites it has.
    """

    zone: Ints
    site: Ints
    log_share: Floats
    remoteness: Floats
    is_zoned: Bools
    counts: Floats
    zone_count: int
    site_count: int

    def only(self, zones: Bools) -> "Pairs":
        """The pairs of the zones in a mask."""
        is_kept = zones[self.zone]
        columns = ("zone", "site", "log_share", "remoteness", "is_zoned", "counts")
        return replace(self, **{name: getattr(self, name)[is_kept] for name in columns})

    def zone_sum(self, values: Floats) -> Floats:
        """By pair: the sum of some values over all the pairs of its zone."""
        return sum_by(self.zone, values, self.zone_count)[self.zone]

    def by_site(self, values: Floats) -> Floats:
        """Add up values that are by pair, into an array by site."""
        return sum_by(self.site, values, self.site_count)

    @cached_property
    def totals(self) -> Floats:
        """By pair: the students counted in its zone."""
        return self.zone_sum(self.counts)

    def log_likelihood(self, shares: Floats) -> float:
        """The log-likelihood of the counts, given each pair's share of its zone."""
        is_seen = self.counts > 0
        log_shares = np.log(shares[is_seen] + _STRAY / _KEPT_SCHOOLS)
        return float((self.counts[is_seen] * log_shares).sum())


def open_pairs(study: Study, matrix: TravelMatrix) -> tuple[Ints, Ints, Floats]:
    """The pairs with today's schools, before boundaries, labels and crowding.

    Unlike `choice.logit.log_weights`, this charges every school the lowest fee of any type.

    Args:
        study: The zones, sites and settings.
        matrix: Its trips.

    Returns:
        Each pair's zone, each pair's site, and the log weights by group and pair.
    """
    options = list_options(study)
    market = build_market(study, options, matrix, Scenario(), study.zones.students)
    is_open = options.today[market.pair_site] > 0
    site = market.pair_site[is_open].astype(np.int64)
    of_trip = market.trips[LOG_WEIGHT, LOWEST_FEE][:, is_open] + market.affinity[is_open]
    of_school = chosen(market.schools.utility, options.today).T[:, site]
    return market.pair_zone[is_open], site, of_trip + of_school


def group_mixture(students: Floats) -> Floats:
    """By zone and group: the group's share of the zone's students. An empty zone has even ones."""
    return ratio(students, students.sum(axis=1, keepdims=True), 1 / students.shape[1])


def list_pairs(study: Study, matrix: TravelMatrix, observed: ObservedFlows) -> Pairs:
    """Each zone's likelier schools, and all those that its students attend.

    Args:
        study: Gives the tastes.
        matrix: Its trips, with no affinity.
        observed: The counted students.
    """
    zone_count = len(study.zones.ids)
    site_count = len(study.sites.ids)
    zone, site, logs = open_pairs(study, matrix)
    mixture = group_mixture(study.zones.students)
    shares = np.zeros(len(zone))
    for group, group_logs in enumerate(logs):
        shares += mixture[zone, group] * shares_by(zone, group_logs, zone_count)
    is_zoned = np.zeros(len(zone), bool)
    if study.zoned_site is not None:
        is_zoned = study.zoned_site[zone] == site
    if study.zones_per_area > 1:
        zoned = flows_by_area(PairValues(zone, site, is_zoned.astype(float)), study)
        by_area = flows_by_area(PairValues(zone, site, shares * area_shares(study)[zone]), study)
        zone = by_area.zone
        site = by_area.site
        shares = by_area.value
        is_zoned = zoned.value > 0
        zone_count = len(study.areas.ids)
    area = study.zone_area[observed.zone]
    counts = PairValues(area, observed.site, observed.students).at(zone, site)

    is_kept = (counts > 0) | (shares > _LEAST_SHARE)
    has_few = np.bincount(zone[is_kept], minlength=zone_count)[zone] < _KEPT_SCHOOLS
    is_kept[has_few] |= ranks_within(zone[has_few], -shares[has_few]) < _KEPT_SCHOOLS
    zone = zone[is_kept]
    site = site[is_kept]
    return Pairs(
        zone=zone,
        site=site,
        log_share=np.log(np.maximum(shares[is_kept], _TINY)),
        remoteness=_remoteness_by_pair(matrix.by_area or matrix).at(zone, site),
        is_zoned=is_zoned[is_kept],
        counts=counts[is_kept],
        zone_count=zone_count,
        site_count=site_count,
    )


def _remoteness_by_pair(matrix: TravelMatrix) -> PairValues:
    first_rows = matrix.first_rows()
    values = remoteness(matrix)[first_rows]
    return PairValues(matrix.zone[first_rows], matrix.site[first_rows], values)
