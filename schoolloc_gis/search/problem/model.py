"""One scenario as arrays: what may change, what it costs, and the limits that a plan must keep."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, run_starts
from schoolloc_gis.choice.market import Market
from schoolloc_gis.choice.welfare import Yardstick

TOLERANCE = 1e-6
"""Rules allow this much rounding error, in students or minutes."""
SOLVE_ERROR = 1e-4
"""They allow this much in a sum over all zones."""


class ZoneLimits(NamedTuple):
    """What the rules ask for each zone. Each array is by zone, with an infinite value for no limit.

    Attributes:
        needs_school: Whether it counts as stranded if it reaches no school.
        max_minutes: Its longest admissible mean trip.
        max_loss: The most minutes of welfare that it may lose.
        min_attending: The fewest of its students who must attend a school in the study.
    """

    needs_school: Bools
    max_minutes: Floats
    max_loss: Floats
    min_attending: Floats


class Cover(NamedTuple):
    """Places that each need at least one of some sites to be open.

    Attributes:
        is_needed: By place: whether the rule applies to it.
        start: Where each site's entries in `place` start.
        place: The places that each site serves.
    """

    is_needed: Bools
    start: Ints
    place: Ints


def make_cover(is_needed: Bools, place: Ints, site: Ints, site_count: int) -> Cover:
    """A `Cover` from two arrays of the same length, which say that a site serves a place."""
    order = np.argsort(site, kind="stable")
    return Cover(is_needed, run_starts(site[order], site_count), place[order].astype(np.int64))


class SchoolLimits(NamedTuple):
    """What the rules ask for each school.

    Attributes:
        overfull_from: By site and option: the enrolment past which it breaks `max_overfill`.
        kinds: The rule `kind_within`. Its places are the sites.
        burden: By site and group: what its closure adds towards `max_burden`.
    """

    overfull_from: Floats
    kinds: Cover
    burden: Floats


class Newcomers(NamedTuple):
    """What it costs to teach the students whom a plan draws into the study's schools.

    Attributes:
        cost: For each of them, a year.
        outside_today: The students who attend no school in the study today.
    """

    cost: float
    outside_today: float


class Problem(NamedTuple):
    """All that a search needs. A search decides a layout, which is an option for each site.

    Attributes:
        market: How families choose.
        terms: The objective, from `objective.pack`.
        today: Today's layout.
        today_metrics: Its metrics.
        allowed: By site and option: whether a plan may take it.
        option_metrics: By site, option and metric: what that option adds to a plan's metrics.
        offset: By metric: its value before any site adds to it.
        limit: By metric: the most that an admissible plan may have.
        violation_weight: By metric: such that one school's worth of violation counts about 1.
        size_score: By size label: its worth under the paper's goal.
        max_enrolment: By site and option: the most students that any rule admits.
        yardstick: What a plan's welfare is compared with.
        zone_limits: The rules that each zone must keep.
        school_limits: The rules that each school must keep.
        newcomers: The cost of the newly enrolled.
        cover: The rule `school_within`. Its places are the zones.
    """

    market: Market
    terms: np.ndarray
    today: Ints
    today_metrics: Floats
    allowed: Bools
    option_metrics: Floats
    offset: Floats
    limit: Floats
    violation_weight: Floats
    size_score: Floats
    max_enrolment: Floats
    yardstick: Yardstick
    zone_limits: ZoneLimits
    school_limits: SchoolLimits
    newcomers: Newcomers
    cover: Cover

    @property
    def is_guarded_cut(self) -> Bools:
        """By site and option: whether it is a cut whose students `protect_rolls` limits."""
        return self.max_enrolment < self.school_limits.overfull_from

    def with_hard_seats(self) -> "Problem":
        """The problem for a model that sends students to schools, and so must know their limits."""
        schools = self.market.schools
        schools = schools._replace(capacity=np.minimum(schools.capacity, self.max_enrolment))
        return self._replace(market=self.market._replace(schools=schools))

    def with_limits(self, limits: dict[int, float]) -> "Problem":
        """The problem with other limits, given by metric."""
        limit = self.limit.copy()
        limit[list(limits)] = list(limits.values())
        return self._replace(limit=limit)
