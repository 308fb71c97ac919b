"""The published tabu search (section 4 of the paper), kept as a baseline for ours.

The paper names its devices but gives no values, and does not describe intensification and
diversification. The values in `PublishedTuning` are ours, and those two follow Glover, whom it
cites.

Its tenure is the square root of the number of sites, and it moves only to layouts that are no less
admissible.
"""

import math

import numpy as np

from schoolloc_gis.arrays import Ints, run_keys
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.paper.nearest_assignment import measure_nearness
from schoolloc_gis.search.paper.parameters import PUBLISHED
from schoolloc_gis.search.paper.region import Regions
from schoolloc_gis.search.problem.metrics import OPTION_METRIC_COUNT
from schoolloc_gis.search.problem.scoring import Score, score_layout
from schoolloc_gis.search.record import Record

_SHORTEST_TENURE = 2


def search_paper(
    record: Record, start: Ints, max_minutes: float, seed: int, effort: float, progress: Progress
) -> None:
    """Search until many iterations in a row bring no new best layout.

    Args:
        record: Has the problem and at least one layout, and receives the best ones found.
        start: The layout to start from.
        max_minutes: The longest of the modes' time limits, which sets the regions' radius.
        seed: Fixes every random choice.
        effort: A factor on how long the search keeps trying.
        progress: Told how far the search is.
    """
    search = _Search(record, PUBLISHED.influence * max_minutes, np.random.default_rng(seed))
    present = score_layout(record.problem, start)
    idle = 0
    patience = math.ceil(PUBLISHED.idle_iterations * effort)
    while idle < patience and not record.stop:
        progress("Searching", idle / patience)
        # After the first phase of idle iterations, phases intensify and diversify in turn.
        phase, into_phase = divmod(idle, PUBLISHED.phase_iterations)
        is_diversifying = False
        if phase % 2 == 1:
            if into_phase == 0:
                present = search.intensify()
        elif phase > 0:
            is_diversifying = into_phase < PUBLISHED.diversifying_iterations
        present = search.step(present, is_diversifying)
        idle = 0 if record.add(present) else idle + 1


class _Search:
    """The published search's tabu list, and its moves."""

    def __init__(self, record: Record, radius: float, rng: np.random.Generator) -> None:
        self.record = record
        self.problem = record.problem
        self.rng = rng
        near = measure_nearness(self.problem.market)
        site_count = len(self.problem.today)
        is_within = near.minutes <= radius
        site_ends = np.searchsorted(run_keys(near.site_start)[is_within], np.arange(1, site_count))
        self.zones_in_reach = np.split(near.zone[is_within], site_ends)
        self.tabu_until = np.zeros(site_count, np.int64)
        self.times_moved = np.zeros(site_count, np.int64)
        self.tenure = max(_SHORTEST_TENURE, round(math.sqrt(site_count)))
        self.iteration = 0

    def intensify(self) -> Score:
        """Clear the tabu list, and give one of the best layouts to go on from."""
        self.tabu_until[:] = 0
        return self.record.scores[self.rng.integers(len(self.record.scores))]

    def step(self, present: Score, is_diversifying: bool) -> Score:
        """Take the best move that is not tabu and breaks the rules no more, even if uphill."""
        self.iteration += 1
        regions = Regions(self.problem, present)
        candidates = []
        for site, option in self._moves(present):
            if self.record.stop:
                break
            rank = self._rank(regions, site, option)
            is_new_best = rank < self.record.best.rank
            is_tabu = self.tabu_until[site] >= self.iteration
            breaks_rules_more = rank[0] > present.rank[0]
            if is_new_best:
                candidates.append(((-1, rank), site, option))
            elif not is_tabu and not breaks_rules_more:
                # Diversification prefers the sites that have been moved least.
                wear = self.times_moved[site] if is_diversifying else -1
                candidates.append(((wear, rank), site, option))
        if not candidates:
            return present
        _, site, option = min(candidates, key=lambda candidate: candidate[0])
        self.tabu_until[site] = self.iteration + self.tenure
        self.times_moved[site] += 1
        layout = present.layout.copy()
        layout[site] = option
        return score_layout(self.problem, layout, pressure=present.state.pressure)

    def _moves(self, present: Score) -> list[tuple[int, int]]:
        """Sites and options: one size up and one down, where the school's utilisation allows."""
        moves = []
        for site in self.rng.permutation(len(present.layout)):
            option = present.layout[site]
            options = np.flatnonzero(self.problem.allowed[site])
            larger = options[options > option]
            smaller = options[options < option]
            seats = self.problem.market.schools.capacity[site, option]
            enrolment = present.state.enrolment[site]
            if len(larger) and enrolment >= PUBLISHED.grow_above * seats:
                moves.append((site, larger[0]))
            if len(smaller) and seats and enrolment <= PUBLISHED.shrink_below * seats:
                moves.append((site, smaller[-1]))
        return moves

    def _rank(self, regions: Regions, site: int, option: int) -> tuple[float, float]:
        """The `Score.rank` of the layout after a move, solved in the site's region of influence."""
        problem = self.problem
        present = regions.present
        by_option = problem.option_metrics[site]
        change = by_option[option] - by_option[present.layout[site]]
        after = present.metrics[:OPTION_METRIC_COUNT] + change
        if present.admissible and (after > problem.limit[:OPTION_METRIC_COUNT]).any():
            return np.inf, 0.0  # it breaks a rule whoever attends where, so no solve is needed

        layout = present.layout.copy()
        layout[site] = option
        pressure = present.state.pressure
        zones = self.zones_in_reach[site]
        zone_count = problem.market.zone_count
        if len(zones) < PUBLISHED.largest_region * zone_count:
            core = np.arange(len(layout)) == site
            region = regions.around(core, np.isin(np.arange(zone_count), zones))
            problem = region.problem
            layout = layout[region.sites]
            pressure = pressure[region.sites]
        self.record.log.solves += 1
        return score_layout(problem, layout, pressure=pressure, accuracy=FINE).rank
