"""Our search: rounds of tabu walks, on the whole of a small study or on regions of a large one.

A round's walks are fixed by the seed, run on any number of threads, and are read in order. So the
result does not depend on the number of cores.
"""

import math
from collections.abc import Sequence

import numpy as np

from schoolloc_gis.arrays import Bools, Ints, ranks_within, run_keys
from schoolloc_gis.choice.market import LOG_WEIGHT, keep_pairs
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress
from schoolloc_gis.search import objective as figure
from schoolloc_gis.search.problem import Problem
from schoolloc_gis.search.programme import assignment_plan
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.region import Region, Regions
from schoolloc_gis.search.scoring import Scored, score_plan
from schoolloc_gis.search.sketch import Nearness, measure_nearness
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.walk import Pace, Visit, Walker

QUICK = 0.3
"""The share of the effort given to each of many searches that start from good plans."""
THOROUGH = 0.5
"""Below this effort, rounds are half as long, and the slowest starts and walks are left out."""
_WALKS_PER_ROUND = 8
_IDLE_ROUNDS = 3
_SMALL_STUDY_PAIRS = 6_000
_MIDDLING_STUDY_PAIRS = 25_000
_MILP_START_SITES = 60
_SCHOOLS_IN_REACH = 16
_REGION_SCHOOLS, _REGION_SITES = 8, 40
_WORTHWHILE_GAIN = 5e-4
_REPAIR_PASSES = 4

_WHOLE = Pace(shortlist=12, patience=30)
_REGION = Pace(shortlist=6, patience=10)


def search_tabu(
    record: Record, starts: Sequence[Ints], seed: int, effort: float, progress: Progress
) -> None:
    """Search from some plans until no round improves on the best, into `record`."""
    search = _Search(record, np.random.default_rng(seed), effort, progress)
    if len(search.problem.market.pair_site) <= _SMALL_STUDY_PAIRS:
        search.walk_whole(starts)
    else:
        search.walk_regions(starts)


def with_sparse_choices(problem: Problem) -> Problem:
    """The problem with each zone's best sites only: enough that any plan leaves several open."""
    market = problem.market
    zone, sites = run_keys(market.pair_start), len(problem.today)
    fewest_schools = max(market.students.sum() / market.type_capacity[-1], 1)
    enough = max(_SCHOOLS_IN_REACH * sites / fewest_schools, 3 * _SCHOOLS_IN_REACH)
    if np.diff(market.pair_start).max() <= enough:
        return problem
    keep, existing = np.zeros(len(zone), bool), problem.today[market.pair_site] > 0
    for weight in market.trips[LOG_WEIGHT].max(axis=0):
        keep |= ranks_within(zone, -weight) < enough
        keep[existing] |= ranks_within(zone[existing], -weight[existing]) < _SCHOOLS_IN_REACH
    return problem._replace(market=keep_pairs(market, keep))


def sketch_walk(
    problem: Problem, near: Nearness, start: Ints, rng: np.random.Generator, stop: Stop
) -> Visit:
    """The best plan by the sketch alone, which solves no equilibrium."""
    schools = int(np.count_nonzero(start))
    pace = Pace(0, 60) if len(start) <= 150 else Pace(0, max(40, schools // 3), sample=8)
    return Walker(problem, near, pace, rng).walk(start, stop)[0]


class _Search:
    def __init__(
        self, record: Record, rng: np.random.Generator, effort: float, progress: Progress
    ) -> None:
        self.record, self.rng, self.effort, self.progress = record, rng, effort, progress
        self.stop, self.walks = record.stop, _WALKS_PER_ROUND // (1 if effort >= THOROUGH else 2)
        self.problem = with_sparse_choices(record.problem)
        self.near = measure_nearness(self.problem.market)

    def walk_whole(self, starts: Sequence[Ints]) -> None:
        self._walk_from([starts[k % len(starts)] for k in range(self.walks)], _WHOLE)
        extra, idle, patience = self._milp_start(), 0, math.ceil(_IDLE_ROUNDS * self.effort)
        while idle < patience and not self.stop:
            self.progress("Searching", (idle + 1) / (patience + 1))
            plans = [*extra, *(self._shaken() for _ in range(self.walks - len(extra)))]
            extra, idle = [], 0 if self._walk_from(plans, _WHOLE) else idle + 1

    def walk_regions(self, starts: Sequence[Ints]) -> None:
        def sketched(task: tuple[Ints, np.random.Generator]) -> Ints:
            return sketch_walk(self.problem, self.near, *task, self.stop).plan

        count = self.walks // 2
        tasks = zip(
            [starts[k % len(starts)] for k in range(count)], self.rng.spawn(count), strict=True
        )
        scored = [self._score(plan) for plan in map_in_threads(sketched, tasks)]
        self.record.offer(min(scored, key=lambda plan: plan.rank).plan)
        # A sketched plan may break a rule here and there, which regions are quick to mend.
        present = min(scored, key=lambda plan: plan.objective + plan.breach / (30 * len(plan.plan)))
        for _ in range(_REPAIR_PASSES):
            if present.admissible or self.stop:
                break
            present = self._improve_regions(present, mend_only=True)
        self._walk_from([present.plan, self.record.best.plan], self._sampling())
        idle, patience, passes = 0, math.ceil(2 * self.effort), 0
        while idle < patience and not self.stop:
            passes += 1
            self.progress("Searching", 1 - (1 - idle / patience) / (1 + passes / 4))
            before = self.record.best
            self._improve_regions(self._score(before.plan))
            self._walk_from([self.record.best.plan] * 2, self._sampling())
            if (
                idle
                and self.effort >= THOROUGH
                and len(self.problem.market.pair_site) <= _MIDDLING_STUDY_PAIRS
            ):
                self._walk_from(
                    [self.record.best.plan, *(self._shaken() for _ in range(3))], _WHOLE
                )
            after = self.record.best
            gain = (
                before.objective - after.objective
                if before.admissible
                else before.breach - after.breach
            )
            idle = 0 if gain > _WORTHWHILE_GAIN / self.effort else idle + 1

    def _sampling(self) -> Pace:
        return Pace(
            shortlist=4,
            patience=12,
            most_steps=60,
            sample=max(8, self.record.best.schools // 8),
        )

    def _score(self, plan: Ints) -> Scored:
        self.record.solves += 1
        return score_plan(
            self.problem, plan, pressure=self.record.best.state.pressure, accuracy=FINE
        )

    def _walk_from(self, plans: Sequence[Ints], pace: Pace) -> bool:
        """Walk from each plan, and say whether there is a new best."""

        def walk(task: tuple[Ints, np.random.Generator]) -> tuple[list[Visit], int]:
            walker = Walker(self.problem, self.near, pace, task[1])
            return walker.walk(task[0], self.stop), walker.solves

        improved = False
        for visits, solves in map_in_threads(
            walk, zip(plans, self.rng.spawn(len(plans)), strict=True)
        ):
            self.record.solves += solves
            for place, visit in enumerate(visits[: self.record.keep + 2]):
                if place == 0 or (visit.breach or -1, visit.objective) < self.record.threshold:
                    improved |= self.record.offer(visit.plan)
        return improved

    def _milp_start(self) -> list[Ints]:
        """The facility-location plan with as many schools as the best plan so far."""
        best, goal = self.record.best, self.problem.goal
        if (
            len(best.plan) > _MILP_START_SITES
            or self.effort < THOROUGH
            or self.stop
            or not best.mean_minutes
        ):
            return []
        slope = goal.mean_minutes / best.mean_minutes / best.figures[figure.MINUTES]
        plan = assignment_plan(
            self.problem,
            self.near,
            (1 - goal.cost_weight) * goal.travel_weight * slope,
            schools=best.schools,
            choices=8,
            mip_rel_gap=0.05,
            node_limit=1,
            time_limit=self.stop.remaining,
        )
        return [] if plan is None else [plan]

    def _shaken(self) -> Ints:
        """One of the best plans, with a few or many sites given other types."""
        plans, allowed = self.record.plans, self.problem.allowed
        plan = plans[int(len(plans) * self.rng.random() ** 2)].plan.copy()
        for _ in range(self.rng.integers(2, max(4, self.record.best.schools // 2) + 1)):
            a, b = self.rng.choice(np.append(np.flatnonzero(plan), 0)), self.rng.integers(len(plan))
            if self.rng.random() < 0.6 and allowed[a, plan[b]] and allowed[b, plan[a]]:
                plan[a], plan[b] = plan[b], plan[a]
            else:
                plan[b] = self.rng.choice(np.flatnonzero(allowed[b]))
        return plan

    def _improve_regions(self, present: Scored, *, mend_only: bool = False) -> Scored:
        """Walk in regions until each site that can change has been in one."""
        in_reach = np.diff(self.near.site_start) > 0
        waiting = (self.problem.allowed.sum(axis=1) > 1) & in_reach
        while waiting.any() and not self.stop and not (mend_only and present.admissible):
            cores, taken = list[Bools](), np.zeros(len(waiting), bool)
            while len(cores) < _WALKS_PER_ROUND and (free := waiting & ~taken).any():
                core = self._core(self.rng.choice(np.flatnonzero(free)), present.plan)
                if cores and (core & taken).sum() > core.sum() / 4:
                    taken |= core
                    continue
                cores.append(core)
                waiting &= ~core
                taken |= core
            regions = Regions(self.problem, present)
            tasks = [
                (regions, *task) for task in zip(cores, self.rng.spawn(len(cores)), strict=True)
            ]
            for region, visits, solves in map_in_threads(self._walk_region, tasks):
                self.record.solves += solves
                for visit in visits:
                    scored = self._score(region.applied(visit.plan, present.plan))
                    if scored.rank < present.rank:
                        present = scored
                        break
        self.record.offer(present.plan)
        return present

    def _core(self, centre: int, plan: Ints) -> Bools:
        """The sites nearest to the zone that is nearest to a site."""
        market, near = self.problem.market, self.near
        entries = slice(*near.site_start[centre : centre + 2])
        zone = near.zone[entries][np.argmin(near.minutes[entries])]
        pairs = slice(*market.pair_start[zone : zone + 2])
        sites = market.pair_site[pairs][np.argsort(near.pair_minutes[pairs], kind="stable")]
        is_open = plan[sites] > 0
        sites = sites[np.cumsum(is_open) - is_open < _REGION_SCHOOLS]
        closed = self.rng.permutation(sites[plan[sites] == 0])[: _REGION_SITES - _REGION_SCHOOLS]
        return np.isin(np.arange(len(plan)), [centre, *sites[plan[sites] > 0], *closed])

    def _walk_region(
        self, task: tuple[Regions, Bools, np.random.Generator]
    ) -> tuple[Region, list[Visit], int]:
        regions, core, rng = task
        near, now = self.near, regions.present.state.zone_minutes
        # Zones that one of the core's sites would bring a shorter trip.
        drawn = core[run_keys(near.site_start)] & ~(near.minutes > now[near.zone])
        region = regions.around(core, np.isin(np.arange(len(now)), near.zone[drawn]))
        walker = Walker(region.problem, measure_nearness(region.problem.market), _REGION, rng)
        better = []
        for visit in walker.walk(region.start.plan, self.stop)[:2]:
            if np.array_equal(visit.plan, region.start.plan):
                break
            better.append(visit)
        return region, better, walker.solves
