"""A region of influence: a small problem in which only the zones near some sites choose again.

Everyone else stays put. Those of them who attend a school that the region's zones can reach are
kept as one extra zone per school, with no other alternative, so that they still take up its seats.
"""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, run_keys, run_starts, sum_by
from schoolloc_gis.choice.logit import pair_flows
from schoolloc_gis.choice.market import Schools, with_seated
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.choice.state import Welfare
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Cover, Problem, SchoolLimits, ZoneLimits, make_cover
from schoolloc_gis.search.problem.scoring import Score, count_cover, score_layout
from schoolloc_gis.search.tabu.parameters import TUNING

_LOCAL_RULES = [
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
        sites: Its sites' positions in the whole.
        start: The present plan, on the small problem.
    """

    problem: Problem
    sites: Ints
    start: Score

    def applied(self, local_layout: Ints, whole_layout: Ints) -> Ints:
        """A whole plan with the changes that a plan of the region makes."""
        layout = whole_layout.copy()
        changed = local_layout != self.start.layout
        layout[self.sites[changed]] = local_layout[changed]
        return layout


class Regions:
    """Cuts regions out of a problem, around one solved plan."""

    def __init__(self, problem: Problem, present: Score) -> None:
        self.problem = problem
        self.present = present
        market = problem.market
        self.pair_zone = market.pair_zone
        self.flows = pair_flows(market, present.layout, present.state)
        self.pair_students = self.flows.sum(axis=0)
        self.enrolment = self._by_site(np.ones(len(self.pair_zone), bool))

    def around(self, core: Bools, zones: Bools) -> Region:
        """The region in which the `core` sites may change, and at least `zones` choose again."""
        problem = self.problem
        market = self.problem.market
        layout = self.present.layout
        students = market.students.sum(axis=1)
        to_core = core[market.pair_site]
        attending = sum_by(self.pair_zone[to_core], self.pair_students[to_core], len(students))
        outer_cover = count_cover(problem.cover, layout * ~core)
        needs_cover = problem.cover.is_needed & (outer_cover == 0)
        zones = (zones | needs_cover | (attending > TUNING.region_share * students)) & (
            students > 0
        )

        is_inside = zones[self.pair_zone] & (to_core | (layout[market.pair_site] > 0))
        pairs = np.flatnonzero(is_inside)
        is_used = core.copy()
        is_used[market.pair_site[pairs]] = True
        sites = market.site_order[is_used[market.site_order]]
        local_site = np.zeros(len(layout), np.int64)
        local_zone = np.cumsum(zones) - 1
        local_site[sites] = np.arange(len(sites))
        ring = np.flatnonzero(~core[sites])
        staying = np.maximum(self.enrolment - self._by_site(is_inside), 0)[sites[ring]]

        pair_start = run_starts(local_zone[self.pair_zone[pairs]], int(zones.sum()))
        local_market = market._replace(
            schools=Schools(*(by_site[sites] for by_site in market.schools)),
            site_order=np.arange(len(sites)),
            boundaries=None,
            affinity=market.affinity[pairs],
            pair_start=pair_start,
            pair_site=local_site[market.pair_site[pairs]],
            trips=np.take(market.trips, pairs, axis=3),
        ).with_demand(
            students=market.students[zones],
            outside=market.demand.outside[zones],
            zoned_students=market.demand.zoned_students[zones],
            today_flows=np.take(market.demand.today_flows, pairs, axis=1),
        )
        local_market = with_seated(local_market, ring, staying)
        allowed = problem.allowed[sites]
        allowed[ring] = np.arange(allowed.shape[1]) == layout[sites[ring], None]
        cover_site = run_keys(problem.cover.start)
        covers = np.flatnonzero(core[cover_site] & needs_cover[problem.cover.place])
        covers = covers[np.argsort(local_site[cover_site[covers]], kind="stable")]
        local = problem._replace(
            market=local_market,
            today=problem.today[sites],
            allowed=allowed,
            option_metrics=problem.option_metrics[sites],
            max_enrolment=problem.max_enrolment[sites],
            offset=np.zeros_like(problem.offset),
            yardstick=problem.yardstick._replace(
                today=Welfare(
                    *(
                        np.vstack([part[zones], np.zeros(staying.shape)])
                        for part in problem.yardstick.today
                    )
                )
            ),
            school_limits=SchoolLimits(
                problem.school_limits.overfull_from[sites],
                make_cover(np.zeros(0, bool), ring[:0], ring[:0], len(sites)),
                np.zeros((len(sites), 0)),
            ),
            zone_limits=ZoneLimits(
                needs_school=np.append(
                    problem.zone_limits.needs_school[zones], np.zeros(len(ring), bool)
                ),
                max_minutes=np.append(
                    problem.zone_limits.max_minutes[zones], np.full(len(ring), np.inf)
                ),
                min_attending=np.append(
                    problem.zone_limits.min_attending[zones], np.full(len(ring), -np.inf)
                ),
                max_loss=np.append(problem.zone_limits.max_loss[zones], np.full(len(ring), np.inf)),
            ),
            cover=Cover(
                np.append(needs_cover[zones], np.zeros(len(ring), bool)),
                run_starts(local_site[cover_site[covers]], len(sites)),
                local_zone[problem.cover.place[covers]],
            ),
        )
        start = score_layout(
            local, layout[sites], pressure=self.present.state.pressure[sites], accuracy=FINE
        )
        offset = self.present.metrics - start.metrics
        offset[_LOCAL_RULES] = 0  # violations elsewhere are beyond the region's power
        return Region(local._replace(offset=offset), sites, start)

    def _by_site(self, pairs: Bools) -> Floats:
        site = self.problem.market.pair_site[pairs]
        count = len(self.present.layout)
        return np.column_stack([sum_by(site, flows[pairs], count) for flows in self.flows])
