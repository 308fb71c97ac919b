"""Our search under the paper's goal, over a small study or the regions of a large one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from schoolloc_gis.arrays import Ints, ranks_within
from schoolloc_gis.choice.logit import best_log_weights
from schoolloc_gis.choice.market import keep_pairs
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.paper.estimated import estimated_layout
from schoolloc_gis.search.paper.nearest_assignment import measure_nearness
from schoolloc_gis.search.paper.nearest_surrogate import NearestSurrogate
from schoolloc_gis.search.paper.parameters import PAPER
from schoolloc_gis.search.paper.region_search import RegionSearch
from schoolloc_gis.search.paper.starts import cover_starts, facility_starts
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.tabu.parameters import TUNING, Budget
from schoolloc_gis.search.tabu.rounds import follow_round, perturbed

_USUAL_PASSES = 4  # for the progress bar: it is half full after so many passes over the regions


def search_by_nearness(
    record: Record, starts: Sequence[Ints], seed: int, effort: float, progress: Progress
) -> None:
    """Search until more trajectories stop improving on the best layout.

    Args:
        record: Has the problem and at least one layout, and receives the best ones found.
        starts: The layouts to start from.
        seed: Fixes every random choice.
        effort: A factor on how long the search keeps trying.
        progress: Told how far the search is.
    """
    search = _Search(record, np.random.default_rng(seed), effort, progress)
    if search.is_thorough:
        starts = [*starts, *cover_starts(record.problem)]
    market = search.problem.market
    # A region cannot hand zones on to schools outside it, which boundaries need.
    if len(market.pair_site) <= TUNING.small_pairs or market.boundaries is not None:
        search.search_whole(starts)
    else:
        search.search_regions(starts)


def with_sparse_choices(problem: Problem) -> Problem:
    """The problem with each zone's best sites only: enough that any layout leaves several open."""
    market = problem.market
    students = problem.offset[metric.SEAT_SHORTFALL]
    fewest_schools = max(students / market.labels.capacity[-1], 1)
    enough = max(
        TUNING.schools_in_reach * market.site_count / fewest_schools,
        TUNING.schools_in_reach * PAPER.least_reach,
    )
    if np.diff(market.pair_start).max() <= enough or market.boundaries is not None:
        return problem
    zone = market.pair_zone
    keep = np.zeros(len(zone), bool)
    is_school = problem.today[market.pair_site] > 0
    for log_weight in best_log_weights(market):
        keep |= ranks_within(zone, -log_weight) < enough
        school_rank = ranks_within(zone[is_school], -log_weight[is_school])
        keep[is_school] |= school_rank < TUNING.schools_in_reach
    return problem._replace(market=keep_pairs(market, keep))


class _Search:
    """The state of one search, with a method for a small study and one for a large."""

    def __init__(
        self, record: Record, rng: np.random.Generator, effort: float, progress: Progress
    ) -> None:
        self.record = record
        self.rng = rng
        self.effort = effort
        self.progress = progress
        self.stop = record.stop
        self.is_thorough = effort >= TUNING.thorough_effort
        self.per_round = TUNING.per_round if self.is_thorough else TUNING.per_round // 2
        self.problem = with_sparse_choices(record.problem)
        self.near = measure_nearness(self.problem.market)

    def search_whole(self, starts: Sequence[Ints]) -> None:
        """Follow rounds of trajectories over the whole study, until several bring no gain."""
        self._follow_round(_repeated(starts, self.per_round), PAPER.whole)
        untried = []
        if self.is_thorough:
            untried = facility_starts(self.problem, self.near, self.record.best, self.stop)
        idle = 0
        patience = math.ceil(TUNING.idle_rounds * self.effort)
        while idle < patience and not self.stop:
            self.progress("Searching", (idle + 1) / (patience + 1))
            layouts = [*untried, *self._perturbations(self.per_round - len(untried))]
            untried = []
            improved = self._follow_round(layouts, PAPER.whole)
            idle = 0 if improved else idle + 1

    def search_regions(self, starts: Sequence[Ints]) -> None:
        """Make passes over the regions of a large study, until several bring little gain."""
        record = self.record
        regions = RegionSearch(record, self.problem, self.near, self.rng)
        first = self._first_layout(starts, regions)
        self._descend_from([first, record.best.layout])
        is_middling = len(self.problem.market.pair_site) <= PAPER.middling_pairs
        idle = 0
        patience = math.ceil(PAPER.idle_passes * self.effort)
        passes = 0
        while idle < patience and not self.stop:
            passes += 1
            self.progress("Searching", 1 - (1 - idle / patience) / (1 + passes / _USUAL_PASSES))
            before = record.best
            regions.improve(regions.score(before.layout))
            # Descents make the moves between distant sites, which no region holds.
            self._descend_from([record.best.layout, record.best.layout])
            if idle > 0 and self.is_thorough and is_middling:
                perturbations = self._perturbations(PAPER.middling_perturbations)
                self._follow_round([record.best.layout, *perturbations], PAPER.whole)
            is_worthwhile = record.best.gain_over(before) > TUNING.worthwhile_gain / self.effort
            idle = 0 if is_worthwhile else idle + 1

    def _first_layout(self, starts: Sequence[Ints], regions: RegionSearch) -> Ints:
        """A good layout of a large study, found by the surrogate and then mended."""

        def estimate(task: tuple[Ints, np.random.Generator]) -> Ints:
            start, rng = task
            return estimated_layout(self.problem, self.near, start, rng, self.stop)

        count = self.per_round // 2
        tasks = zip(_repeated(starts, count), self.rng.spawn(count), strict=True)
        scores = [regions.score(layout) for layout in map_in_threads(estimate, tasks)]
        self.record.offer(min(scores, key=lambda score: score.rank).layout)
        # The surrogate's layout may break a rule here and there, which regions are quick to mend.
        ease = PAPER.repair_ease * len(self.problem.today)
        present = min(scores, key=lambda score: score.objective + score.violation / ease)
        for _ in range(PAPER.repair_passes):
            if present.admissible or self.stop:
                break
            present = regions.improve(present, until_admissible=True)
        return present.layout

    def _perturbations(self, count: int) -> list[Ints]:
        return [perturbed(self.record, self.problem, self.rng) for _ in range(count)]

    def _descend_from(self, starts: Sequence[Ints]) -> None:
        by_schools = self.record.best.schools // PAPER.schools_per_sampled
        sample = max(PAPER.sampling.sample or 0, by_schools)
        self._follow_round(starts, replace(PAPER.sampling, sample=sample))

    def _follow_round(self, starts: Sequence[Ints], budget: Budget) -> bool:
        surrogate = partial(NearestSurrogate, self.problem, self.near)
        return follow_round(self.record, self.problem, surrogate, starts, budget, self.rng)


def _repeated(layouts: Sequence[Ints], count: int) -> list[Ints]:
    """So many layouts, taken from some in turn."""
    return [layouts[number % len(layouts)] for number in range(count)]
