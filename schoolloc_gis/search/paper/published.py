"""The published tabu search (section 4 of the paper), kept as a baseline for ours.

The paper names its devices but gives no values, and does not describe intensification and
diversification. The values in `Tuning` are ours, and those two follow Glover, whom it cites.
"""

import math

import numpy as np

from schoolloc_gis.arrays import Ints, run_keys
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.paper.nearest_assignment import measure_nearness
from schoolloc_gis.search.paper.region import Regions
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.scoring import Score, score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.tabu.parameters import TUNING


def search_paper(
    record: Record, start: Ints, max_minutes: float, seed: int, effort: float, progress: Progress
) -> None:
    """Search from one plan into `record`. `max_minutes` is the longest of the modes' limits."""
    search = _Search(record, TUNING.influence * max_minutes, np.random.default_rng(seed))
    present = score_layout(record.problem, start)
    idle = 0
    patience = math.ceil(TUNING.idle_iterations * effort)
    while idle < patience and not record.stop:
        progress("Searching", idle / patience)
        phase, step = divmod(idle, TUNING.phase_iterations)
        if phase % 2 and step == 0:
            # Intensification: go back to one of the best plans, with a clean tabu list.
            present = record.scores[search.rng.integers(len(record.scores))]
            search.tabu_until[:] = 0
        is_diversifying = phase > 0 and phase % 2 == 0 and step < TUNING.phase_iterations // 3
        present = search.step(present, is_diversifying)
        idle = 0 if record.add(present) else idle + 1


class _Search:
    def __init__(self, record: Record, radius: float, rng: np.random.Generator) -> None:
        self.record = record
        self.problem = record.problem
        self.rng = rng
        near = measure_nearness(self.problem.market)
        sites = len(self.problem.today)
        within = near.minutes <= radius
        cuts = np.searchsorted(run_keys(near.site_start)[within], np.arange(1, sites))
        self.influence = np.split(near.zone[within], cuts)
        self.tabu_until, self.times_moved = np.zeros((2, sites), np.int64)
        self.tenure = max(2, round(math.sqrt(sites)))
        self.iteration = 0

    def step(self, present: Score, is_diversifying: bool) -> Score:
        """Take the best admissible move that is not tabu, even if it is uphill."""
        self.iteration += 1
        regions = Regions(self.problem, present)
        choice = None
        for site, option in self._moves(present):
            if self.record.stop:
                break
            rank = self._rank(regions, site, option)
            aspires = rank < self.record.best.rank
            is_allowed = rank[0] <= present.rank[0] and self.tabu_until[site] < self.iteration
            if aspires or is_allowed:
                # Diversification: prefer the sites that have been moved least.
                key = (self.times_moved[site] if is_diversifying and not aspires else -1, rank)
                if choice is None or key < choice[0]:
                    choice = key, site, option
        if choice is None:
            return present
        _, site, option = choice
        self.tabu_until[site] = self.iteration + self.tenure
        self.times_moved[site] += 1
        layout = np.where(np.arange(len(present.layout)) == site, option, present.layout)
        return score_layout(self.problem, layout, pressure=present.state.pressure)

    def _moves(self, present: Score) -> list[tuple[int, int]]:
        """One size up and one down, each where the school's utilisation allows."""
        moves = []
        for site in self.rng.permutation(len(present.layout)):
            option = present.layout[site]
            options = np.flatnonzero(self.problem.allowed[site])
            seats = self.problem.market.schools.capacity[site, option]
            enrolment = present.state.enrolment[site]
            if enrolment >= TUNING.grow_above * seats:
                moves += [(site, larger) for larger in options[options > option][:1]]
            if seats and enrolment <= TUNING.shrink_below * seats:
                moves += [(site, smaller) for smaller in options[options < option][-1:]]
        return moves

    def _rank(self, regions: Regions, site: int, option: int) -> tuple[float, float]:
        problem = self.problem
        present = regions.present
        layout = present.layout.copy()
        pressure = present.state.pressure
        zones = self.influence[site]
        change = problem.option_metrics[site, option] - problem.option_metrics[site, layout[site]]
        limit = problem.limit[: metric.OPTION_METRIC_COUNT]
        if present.admissible and (present.metrics[: len(change)] + change > limit).any():
            return np.inf, 0.0
        layout[site] = option
        # Cutting a region out pays only where it leaves most of the study behind.
        if 4 * len(zones) < len(problem.cover.is_needed):
            inside = np.isin(np.arange(len(problem.cover.is_needed)), zones)
            region = regions.around(np.arange(len(layout)) == site, inside)
            problem = region.problem
            layout = layout[region.sites]
            pressure = pressure[region.sites]
        self.record.log.solves += 1
        return score_layout(problem, layout, pressure=pressure, accuracy=FINE).rank
