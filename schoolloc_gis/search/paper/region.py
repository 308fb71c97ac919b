"""A region of influence: a small problem in which only the zones near some sites choose again.

The sites that may change are the region's *core*. The other schools that its zones can reach are
its *ring*. Students from outside the region stay put. Those of them who attend a school of the ring
are kept as one extra zone per school, with no other alternative, so that they still take up its
seats.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, run_keys, run_starts, sum_by
from schoolloc_gis.choice.logit import pair_flows
from schoolloc_gis.choice.market import NO_KINSHIP, Market, Schools, with_seated
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.choice.state import Welfare
from schoolloc_gis.search.paper.parameters import PAPER
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Cover, Problem, SchoolLimits, ZoneLimits, make_cover
from schoolloc_gis.search.problem.scoring import Score, score_layout, uncovered

# A region counts only its own part of these, since it cannot mend what is broken elsewhere.
_LOCAL_METRICS = [
    metric.STRANDED,
    metric.UNCOVERED,
    metric.OVERFILL,
    metric.DELAY,
    metric.EXCESS_LOSS,
]


@dataclass(frozen=True)
class Region:
    """A part of a problem, whose metrics are those of the whole.

    Attributes:
        problem: The small problem.
        sites: By its site: the same site's number in the whole.
        start: The present layout, solved on the small problem.
    """

    problem: Problem
    sites: Ints
    start: Score

    def applied(self, local_layout: Ints, whole_layout: Ints) -> Ints:
        """A layout of the whole study, with the changes that a layout of the region makes."""
        layout = whole_layout.copy()
        is_changed = local_layout != self.start.layout
        layout[self.sites[is_changed]] = local_layout[is_changed]
        return layout


class _Cut(NamedTuple):
    """What a region takes from the whole study.

    Attributes:
        sites: The numbers of its sites, in its own order.
        zones: The numbers of its zones, in rising order.
        pairs: The numbers of its pairs, in rising order.
        ring: The places in `sites` of the schools that may not change.
        seated: By school of the ring and group: its students from outside the region.
        local_site: By site of the whole: its number in the region, if it has one.
        local_zone: By zone of the whole: its number in the region, if it has one.
    """

    sites: Ints
    zones: Ints
    pairs: Ints
    ring: Ints
    seated: Floats
    local_site: Ints
    local_zone: Ints

    def of_zones(self, values: np.ndarray, for_seated: float) -> np.ndarray:
        """The region's part of an array by zone, then one value for each extra zone of the ring."""
        extra = np.full((len(self.ring), *values.shape[1:]), for_seated, values.dtype)
        return np.concatenate([values[self.zones], extra])


class Regions:
    """Cuts regions out of a problem, around one solved layout.

    Attributes:
        problem: The whole study's problem.
        present: The solved layout.
    """

    def __init__(self, problem: Problem, present: Score) -> None:
        self.problem = problem
        self.present = present
        market = problem.market
        self._pair_zone = market.pair_zone
        self._flows = pair_flows(market, present.layout, present.state)
        self._pair_students = self._flows.sum(axis=0)
        self._enrolment = market.by_site(self._flows)

    def around(self, core: Bools, zones: Bools) -> Region:
        """Cut out a region.

        Args:
            core: By site: whether it may change.
            zones: By zone: whether it chooses again. Zones that depend on the core do so anyway.
        """
        present = self.present
        needs_core = uncovered(self.problem.cover, np.where(core, 0, present.layout))
        cut = self._cut(core, zones | needs_core)
        layout = present.layout[cut.sites]
        market = _cut_market(self.problem.market, cut, self._pair_zone, layout)
        cover = _cut_cover(self.problem.cover, cut, core, needs_core)
        local = _cut_problem(self.problem, cut, layout)._replace(market=market, cover=cover)

        pressure = present.state.pressure[cut.sites]
        start = score_layout(local, layout, pressure=pressure, accuracy=FINE)
        from_elsewhere = present.metrics - start.metrics
        from_elsewhere[_LOCAL_METRICS] = 0
        return Region(local._replace(offset=from_elsewhere), cut.sites, start)

    def _cut(self, core: Bools, zones: Bools) -> _Cut:
        """Find the zones, pairs and sites of a region. The arguments are as in `around`."""
        market = self.problem.market
        students = market.students.sum(axis=1)
        is_to_core = core[market.pair_site]
        at_core = sum_by(
            self._pair_zone[is_to_core], self._pair_students[is_to_core], market.zone_count
        )
        attends_core = at_core > PAPER.region_share * students
        is_inside = (zones | attends_core) & (students > 0)

        is_to_school = self.present.layout[market.pair_site] > 0
        pairs = np.flatnonzero(is_inside[self._pair_zone] & (is_to_core | is_to_school))
        pair_site = market.pair_site[pairs]
        is_used = core.copy()
        is_used[pair_site] = True
        sites = market.site_order[is_used[market.site_order]]
        local_site = np.zeros(market.site_count, np.int64)
        local_site[sites] = np.arange(len(sites))

        ring = np.flatnonzero(~core[sites])
        from_inside = np.column_stack(
            [sum_by(pair_site, flows[pairs], market.site_count) for flows in self._flows]
        )
        from_outside = np.maximum(self._enrolment - from_inside, 0)
        return _Cut(
            sites=sites,
            zones=np.flatnonzero(is_inside),
            pairs=pairs,
            ring=ring,
            seated=from_outside[sites[ring]],
            local_site=local_site,
            local_zone=np.cumsum(is_inside) - 1,
        )


def _cut_problem(problem: Problem, cut: _Cut, layout: Ints) -> Problem:
    """Cut down every field that is by site or by zone, but for the market and the cover.

    A new field of `Problem` that is by site or by zone needs a line here. A new field of
    `ZoneLimits` or `Welfare` needs none. `layout` is the region's present one.
    """
    allowed = problem.allowed[cut.sites]
    allowed[cut.ring] = False
    allowed[cut.ring, layout[cut.ring]] = True
    limits = {
        name: cut.of_zones(limit, _no_limit(name, limit))
        for name, limit in problem.zone_limits._asdict().items()
    }
    # Kinds and burdens reach beyond a region, so they are judged when its layout is put back.
    nowhere = np.zeros(0, np.int64)
    span = problem.market.schools.span[cut.sites]
    school_limits = SchoolLimits(
        overfull_from=problem.school_limits.overfull_from[cut.sites],
        kinds=make_cover(np.zeros(0, bool), nowhere, nowhere, nowhere, span),
        burden=np.zeros((len(cut.sites), 0)),
    )
    welfare = (cut.of_zones(part, 0.0) for part in problem.yardstick.today)
    return problem._replace(
        today=problem.today[cut.sites],
        allowed=allowed,
        option_metrics=problem.option_metrics[cut.sites],
        max_enrolment=problem.max_enrolment[cut.sites],
        offset=np.zeros_like(problem.offset),
        yardstick=problem.yardstick._replace(today=Welfare(*welfare)),
        zone_limits=ZoneLimits(**limits),
        school_limits=school_limits,
        classes=problem.classes._replace(grades=problem.classes.grades[cut.sites]),
    )


def _no_limit(name: str, limit: np.ndarray) -> float:
    """The value by which a field of `ZoneLimits` asks nothing of a zone."""
    if limit.dtype == bool:
        return False
    return -np.inf if name.startswith("min_") else np.inf


def _cut_market(market: Market, cut: _Cut, pair_zone: Ints, layout: Ints) -> Market:
    """The region's market. It has no boundaries, since it cannot hand zones on beyond its ring."""
    demand = market.demand
    local = market._replace(
        schools=Schools(*(by_site[cut.sites] for by_site in market.schools)),
        site_order=np.arange(len(cut.sites)),
        boundaries=None,
        kinship=NO_KINSHIP,
        zone_level=market.zone_level[cut.zones],
        affinity=market.affinity[cut.pairs],
        pair_start=run_starts(cut.local_zone[pair_zone[cut.pairs]], len(cut.zones)),
        pair_site=cut.local_site[market.pair_site[cut.pairs]],
        trips=np.take(market.trips, cut.pairs, axis=3),
    ).with_demand(
        students=demand.students[cut.zones],
        outside=demand.outside[cut.zones],
        today_flows=np.take(demand.today_flows, cut.pairs, axis=1),
        zoned_students=demand.zoned_students[cut.zones],
        zoned_load=demand.zoned_load[cut.sites],
    )
    return with_seated(local, layout, cut.ring, cut.seated)


def _cut_cover(cover: Cover, cut: _Cut, core: Bools, needs_core: Bools) -> Cover:
    """The cover of the zones that `needs_core` marks. Schools that stay open serve the others."""
    site = run_keys(cover.start)
    is_kept = core[site] & needs_core[cover.place]
    local_site = cut.local_site[site[is_kept]]
    local_zone = cut.local_zone[cover.place[is_kept]]
    order = np.argsort(local_site, kind="stable")
    return Cover(
        is_needed=cut.of_zones(needs_core, False),
        wanted=cut.of_zones(cover.wanted, 0),
        start=run_starts(local_site[order], len(cut.sites)),
        place=local_zone[order],
        span=cover.span[cut.sites],
    )
