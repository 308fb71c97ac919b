"""One scenario as arrays: what may change, what it costs, and the limits that a plan must keep."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row, run_starts
from schoolloc_gis.choice.market import Market, keep_pairs
from schoolloc_gis.choice.welfare import Yardstick
from schoolloc_gis.search.problem.classes import ClassRules
from schoolloc_gis.study.site_options import chosen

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
    """Places that each need a school with certain levels, at one of some sites.

    Attributes:
        is_needed: By place: whether the rule applies to it.
        wanted: By place: the levels that the school must offer, as a span.
        start: Where each site's entries in `place` start.
        place: The places that each site can serve.
        span: By site and option: the levels that it offers.
    """

    is_needed: Bools
    wanted: Ints
    start: Ints
    place: Ints
    span: Ints


def make_cover(is_needed: Bools, wanted: Ints, place: Ints, site: Ints, span: Ints) -> Cover:
    """A `Cover`, from a list of the links by which a site can serve a place.

    Args:
        is_needed: By place: whether the rule applies to it.
        wanted: By place: the levels that its school must offer, as a span.
        place: By link: the place.
        site: By link: the site that can serve it.
        span: By site and option: the levels that it offers.
    """
    order = np.argsort(site, kind="stable")
    start = run_starts(site[order], len(span))
    return Cover(is_needed, wanted.astype(np.int64), start, place[order].astype(np.int64), span)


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
        classes: How schools form classes.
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
    classes: ClassRules
    cover: Cover

    @property
    def may_change_spans(self) -> bool:
        """Whether any site may take an option with other levels than its own."""
        span = self.market.schools.span
        return bool((self.allowed & (span != span[:, 1:2]))[:, 1:].any())

    @property
    def first_span(self) -> Ints:
        """By site: its own span, or else the first that it may take."""
        return chosen(self.market.schools.span, 1 + self.allowed[:, 1:].argmax(axis=1))

    @property
    def may_offer(self) -> Ints:
        """By site: all the levels that its allowed options have."""
        return np.bitwise_or.reduce(np.where(self.allowed, self.market.schools.span, 0), axis=1)

    @property
    def is_guarded_cut(self) -> Bools:
        """By site and option: whether `protect_rolls` lowers the most students that it may have.

        It does where the option takes seats from a school, or adds levels to it.
        """
        return self.max_enrolment < self.school_limits.overfull_from

    def with_own_spans(self) -> "Problem":
        """The problem in which no school changes its levels: each site keeps its `first_span`.

        It is for a search that takes every open school to admit all who can reach it.
        """
        if not self.may_change_spans:
            return self
        span = self.market.schools.span
        kept = self.first_span
        allowed = self.allowed & ((span == kept[:, None]) | (np.arange(span.shape[1]) == 0))
        market = keep_pairs(self.market, self.market.is_offered(kept))
        return self._replace(allowed=allowed, market=market)

    def with_hard_seats(self) -> "Problem":
        """The problem with no capacity above the enrolment that the rules admit.

        It is for a model that sends students to schools up to their capacity.
        """
        schools = self.market.schools
        schools = schools._replace(capacity=np.minimum(schools.capacity, self.max_enrolment))
        return self._replace(market=self.market._replace(schools=schools))

    def without_options(self, is_barred: Bools) -> "Problem":
        """The problem without some options, by site and option. A site with no other keeps all."""
        allowed = self.allowed & ~is_barred
        return self._replace(allowed=np.where(any_in_row(allowed)[:, None], allowed, self.allowed))

    def with_limits(self, limits: dict[int, float]) -> "Problem":
        """The problem with other limits, given by metric."""
        limit = self.limit.copy()
        limit[list(limits)] = list(limits.values())
        return self._replace(limit=limit)
