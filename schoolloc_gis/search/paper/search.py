"""Our search under the paper's goal, over a small study or the regions of a large one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from schoolloc_gis.arrays import Bools, Ints, any_in_row, least_by, ranks_within, run_keys
from schoolloc_gis.choice.logit import best_log_weights
from schoolloc_gis.choice.market import keep_pairs
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.milp.cover import fewest_sites, sized_layout
from schoolloc_gis.search.milp.layouts import nearest_allowed
from schoolloc_gis.search.paper.facility_location import assignment_layout
from schoolloc_gis.search.paper.nearest_assignment import Nearness, measure_nearness
from schoolloc_gis.search.paper.nearest_surrogate import NearestSurrogate
from schoolloc_gis.search.paper.region import Region, Regions
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import mean_minutes, weight_on
from schoolloc_gis.search.problem.scoring import Score, score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.parameters import TUNING, Budget
from schoolloc_gis.search.tabu.rounds import follow_round, perturbed
from schoolloc_gis.search.tabu.trajectory import Trajectory, Visit


def search_by_nearness(
    record: Record, starts: Sequence[Ints], seed: int, effort: float, progress: Progress
) -> None:
    """Search from some plans until no round improves on the best, into `record`."""
    if effort >= TUNING.thorough_effort:
        starts = [*starts, *_cover_start(record.problem)]
    search = _Search(record, np.random.default_rng(seed), effort, progress)
    market = search.problem.market
    # A region cannot hand zones on to schools outside it.
    if len(market.pair_site) <= TUNING.small_pairs or market.boundaries is not None:
        search.search_whole(starts)
    else:
        search.search_regions(starts)


def with_sparse_choices(problem: Problem) -> Problem:
    """The problem with each zone's best sites only: enough that any plan leaves several open."""
    market = problem.market
    zone = market.pair_zone
    sites = len(problem.today)
    fewest_schools = max(problem.offset[metric.SEAT_SHORTFALL] / market.labels.capacity[-1], 1)
    enough = max(TUNING.schools_in_reach * sites / fewest_schools, 3 * TUNING.schools_in_reach)
    if np.diff(market.pair_start).max() <= enough or market.boundaries is not None:
        return problem
    keep = np.zeros(len(zone), bool)
    existing = problem.today[market.pair_site] > 0
    for weight in best_log_weights(market):
        keep |= ranks_within(zone, -weight) < enough
        keep[existing] |= ranks_within(zone[existing], -weight[existing]) < TUNING.schools_in_reach
    return problem._replace(market=keep_pairs(market, keep))


def follow_surrogate(
    problem: Problem, near: Nearness, start: Ints, rng: np.random.Generator, stop: Stop
) -> Visit:
    """The best plan by the nearest-school surrogate alone, which solves no equilibrium."""
    budget = TUNING.surrogate_only
    if len(start) > TUNING.surrogate_only_sites:
        patience = max(40, int(np.count_nonzero(start)) // 3)
        budget = replace(budget, patience=patience, sample=TUNING.sampling.sample)
    return Trajectory(problem, NearestSurrogate(problem, near), budget, rng).follow(start, stop)[0]


def _cover_start(problem: Problem) -> list[Ints]:
    """The set-covering plan: within the scenario's limit, or else today's longest trip."""
    if len(problem.today) > TUNING.cover_start_sites:
        return []
    near = measure_nearness(problem.market)
    seats = problem.market.schools.capacity * problem.allowed
    site = run_keys(near.site_start)
    usable = any_in_row(seats)[site]
    zone = near.zone[usable]
    site = site[usable]
    minutes = near.minutes[usable]
    nearest = least_by(zone, minutes, len(near.students))
    limit = max(nearest[near.students > 0].max(), 1.5 * mean_minutes(problem.today_metrics))
    few = ranks_within(zone, minutes) < 8
    chosen, _ = fewest_sites(
        zone[few], site[few], minutes[few], limit, near.students, len(seats), quick=True
    )
    return [
        nearest_allowed(problem, sized_layout(zone, site, minutes, near.students, chosen, seats))
    ]


class _Search:
    def __init__(
        self, record: Record, rng: np.random.Generator, effort: float, progress: Progress
    ) -> None:
        self.record = record
        self.rng = rng
        self.effort = effort
        self.progress = progress
        self.stop = record.stop
        self.per_round = TUNING.per_round // (1 if effort >= TUNING.thorough_effort else 2)
        self.problem = with_sparse_choices(record.problem)
        self.near = measure_nearness(self.problem.market)

    def search_whole(self, starts: Sequence[Ints]) -> None:
        self._round_from([starts[k % len(starts)] for k in range(self.per_round)], TUNING.whole)
        extra = self._milp_start()
        idle = 0
        patience = math.ceil(TUNING.idle_rounds * self.effort)
        while idle < patience and not self.stop:
            self.progress("Searching", (idle + 1) / (patience + 1))
            plans = [
                *extra,
                *(
                    perturbed(self.record, self.problem, self.rng)
                    for _ in range(self.per_round - len(extra))
                ),
            ]
            extra = []
            idle = 0 if self._round_from(plans, TUNING.whole) else idle + 1

    def search_regions(self, starts: Sequence[Ints]) -> None:
        def estimated(task: tuple[Ints, np.random.Generator]) -> Ints:
            return follow_surrogate(self.problem, self.near, *task, self.stop).layout

        count = self.per_round // 2
        tasks = zip(
            [starts[k % len(starts)] for k in range(count)], self.rng.spawn(count), strict=True
        )
        score = [self._score(layout) for layout in map_in_threads(estimated, tasks)]
        self.record.offer(min(score, key=lambda layout: layout.rank).layout)
        # The surrogate's plan may break a rule here and there, which regions are quick to mend.
        present = min(
            score,
            key=lambda layout: layout.objective + layout.violation / (30 * len(layout.layout)),
        )
        for _ in range(TUNING.repair_passes):
            if present.admissible or self.stop:
                break
            present = self._improve_regions(present, mend_only=True)
        self._round_from([present.layout, self.record.best.layout], self._sampling())
        idle = 0
        patience = math.ceil(TUNING.idle_passes * self.effort)
        passes = 0
        while idle < patience and not self.stop:
            passes += 1
            self.progress("Searching", 1 - (1 - idle / patience) / (1 + passes / 4))
            before = self.record.best
            self._improve_regions(self._score(before.layout))
            self._round_from([self.record.best.layout] * 2, self._sampling())
            if (
                idle
                and self.effort >= TUNING.thorough_effort
                and len(self.problem.market.pair_site) <= TUNING.middling_pairs
            ):
                self._round_from(
                    [
                        self.record.best.layout,
                        *(perturbed(self.record, self.problem, self.rng) for _ in range(3)),
                    ],
                    TUNING.whole,
                )
            after = self.record.best
            gain = (
                before.objective - after.objective
                if before.admissible
                else before.violation - after.violation
            )
            idle = 0 if gain > TUNING.worthwhile_gain / self.effort else idle + 1

    def _sampling(self) -> Budget:
        sample = max(TUNING.sampling.sample or 0, self.record.best.schools // 8)
        return replace(TUNING.sampling, sample=sample)

    def _score(self, layout: Ints) -> Score:
        self.record.log.solves += 1
        return score_layout(
            self.problem, layout, pressure=self.record.best.state.pressure, accuracy=FINE
        )

    def _round_from(self, plans: Sequence[Ints], budget: Budget) -> bool:
        surrogate = partial(NearestSurrogate, self.problem, self.near)
        return follow_round(self.record, self.problem, surrogate, plans, budget, self.rng)

    def _milp_start(self) -> list[Ints]:
        """The facility-location plan with as many schools as the best plan so far."""
        best = self.record.best
        if (
            len(best.layout) > TUNING.milp_start_sites
            or self.effort < TUNING.thorough_effort
            or self.stop
            or not best.mean_minutes
        ):
            return []
        today = mean_minutes(self.problem.today_metrics)
        slope = today / best.mean_minutes / best.metrics[metric.MINUTES]
        layout = assignment_layout(
            self.problem,
            self.near,
            weight_on(self.problem.terms, metric.MINUTES) * slope,
            schools=best.schools,
            choices=8,
            mip_rel_gap=0.05,
            node_limit=1,
            stop=self.stop,
        )
        return [] if layout is None else [layout]

    def _improve_regions(self, present: Score, *, mend_only: bool = False) -> Score:
        """Search regions until each site that can change has been in one."""
        in_reach = np.diff(self.near.site_start) > 0
        waiting = (self.problem.allowed.sum(axis=1) > 1) & in_reach
        while waiting.any() and not self.stop and not (mend_only and present.admissible):
            cores = list[Bools]()
            taken = np.zeros(len(waiting), bool)
            while len(cores) < TUNING.per_round and (free := waiting & ~taken).any():
                core = self._core(self.rng.choice(np.flatnonzero(free)), present.layout)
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
            for region, visits, solves in map_in_threads(self._follow_in_region, tasks):
                self.record.log.solves += solves
                for visit in visits:
                    score = self._score(region.applied(visit.layout, present.layout))
                    if score.rank < present.rank:
                        present = score
                        break
        self.record.offer(present.layout)
        return present

    def _core(self, centre: int, layout: Ints) -> Bools:
        """The sites nearest to the zone that is nearest to a site."""
        market = self.problem.market
        near = self.near
        entries = slice(*near.site_start[centre : centre + 2])
        zone = near.zone[entries][np.argmin(near.minutes[entries])]
        pairs = slice(*market.pair_start[zone : zone + 2])
        sites = market.pair_site[pairs][np.argsort(near.pair_minutes[pairs], kind="stable")]
        is_open = layout[sites] > 0
        sites = sites[np.cumsum(is_open) - is_open < TUNING.region_schools]
        closed = self.rng.permutation(sites[layout[sites] == 0])[
            : TUNING.region_sites - TUNING.region_schools
        ]
        return np.isin(np.arange(len(layout)), [centre, *sites[layout[sites] > 0], *closed])

    def _follow_in_region(
        self, task: tuple[Regions, Bools, np.random.Generator]
    ) -> tuple[Region, list[Visit], int]:
        regions, core, rng = task
        near = self.near
        now = regions.present.state.zone_minutes
        # Zones that one of the core's sites would bring a shorter trip.
        drawn = core[run_keys(near.site_start)] & ~(near.minutes > now[near.zone])
        region = regions.around(core, np.isin(np.arange(len(now)), near.zone[drawn]))
        surrogate = NearestSurrogate(region.problem, measure_nearness(region.problem.market))
        trajectory = Trajectory(region.problem, surrogate, TUNING.region, rng)
        better = []
        for visit in trajectory.follow(region.start.layout, self.stop)[:2]:
            if np.array_equal(visit.layout, region.start.layout):
                break
            better.append(visit)
        return region, better, trajectory.solves
