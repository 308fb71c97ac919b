"""The best drawing on one board, from many runs of the annealer."""

import math
from collections.abc import Sequence

import numpy as np

from schoolloc_gis.arrays import Bools, Ints, run_keys
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.search.redrawing.annealing import Schedule, anneal
from schoolloc_gis.search.redrawing.model import Board, Drawing, with_total
from schoolloc_gis.search.redrawing.parameters import TUNING
from schoolloc_gis.search.redrawing.pieces import made_whole
from schoolloc_gis.search.redrawing.relaxation import relax
from schoolloc_gis.search.stopping import Stop

_RELAXING_STEPS = 400
_FEWEST_RUNS = 4
_FEWEST_UNITS = 30  # a run is never shorter than that for so many
_SHAPE_STEP = 0.03  # about what one unit's move changes a boundary's compactness by


class Drafter:
    """Draws boundaries on a board whose open schools are settled.

    Attributes:
        board: The board.
        start: The drawing from which it started, made to fit the board.
        step: The usual cost of moving one unit to the school next door.
        worth: That, for one student.
        tidiness: The price of raggedness.
        runs: How many runs it has made.
    """

    def __init__(self, board: Board, start: Drawing, seed: int, stop: Stop) -> None:
        self.board = board
        self.start = fitted(board, start)
        self.step, self.worth = usual_step(board, self.start.school)
        self.runs = 0
        self._rng = np.random.default_rng(seed)
        self._stop = stop
        self._units = int(np.count_nonzero(np.diff(board.pairs.start) > 1))
        # Tidiness must not cost a small problem its optimum.
        self._fineness = min(self._units / TUNING.ragged_from_units, 1) ** 3
        self.tidiness = TUNING.tidiness * self._fineness * self.step

    def draw(self, effort: float) -> list[Drawing]:
        """The results of all runs, the best first."""
        is_large = self._units > TUNING.large_units
        runs = max(TUNING.runs * min(TUNING.usual_units / max(self._units, 1), 1), _FEWEST_RUNS)
        count = 2 if is_large else 2 * math.ceil(runs / 2 * min(effort, 1))
        length = effort * runs / count
        relaxed = relax(self.board, self.worth, _RELAXING_STEPS)
        wanted = np.append(self.board.pairs.site, -1)[relaxed.pair]
        starts = self.start, fitted(self.board, Drawing(wanted, relaxed.layout))
        found = self._anneal_all(
            [
                (self.board, starts[run % 2], self._schedule(TUNING.hot[run // 2 % 3], length))
                for run in range(count)
            ]
        )
        found.sort(key=self.rank)
        if not is_large:
            moves = self._schedule(0, effort * TUNING.patching * runs / TUNING.runs).moves
            tasks = zip(found[:2], self._rng.spawn(2), strict=True)
            found[:2] = map_in_threads(lambda task: self._patched(*task, moves), tasks)
        return sorted(found, key=self.rank)

    def price_raggedness(self, least_cost: float) -> None:
        """Raise the price of raggedness, the more so the farther a quick drawing is from a bound.

        That gap is what whole boundaries cost, and so what tentacles could win back.
        """
        found = self.mend(TUNING.quick, TUNING.hot[1])
        edges = self.scored_start().raggedness
        if edges and np.isfinite(least_cost):
            price = TUNING.doubling_share * (found.cost - least_cost) / edges
            price = self._fineness * min(price, TUNING.final_tidiness * self.step)
            self.tidiness = max(self.tidiness, price)

    def scored_start(self) -> Drawing:
        """The start, with its figures."""
        return anneal(self.board, self.start, self._schedule(TUNING.warm, 0), 0, self._stop)

    def mend(self, effort: float, hot: float = TUNING.warm) -> Drawing:
        """The best drawing near the start."""
        task = self.board, self.start, self._schedule(hot, effort)
        return min(self._anneal_all([task] * 2), key=self.rank)

    def tidied(self, drawing: Drawing, slack: float, effort: float) -> Drawing:
        """The least ragged drawing found that costs at most so much more than another."""
        _, pairs, schools = self.board
        if drawing.violation or schools.load_weight.any() or schools.shape_weight.any():
            return drawing
        by_option = np.where(np.isfinite(schools.cost), schools.cost, 0)
        most = (drawing.cost + slack * self._fineness) / self.worth
        board = with_total(self.board, pairs.cost / self.worth, by_option / self.worth, most)
        tidiness = TUNING.final_tidiness * self.step
        length = effort * max(min(TUNING.usual_units / max(self._units, 1), 1), 0.3)
        tasks = [
            (board, drawing, self._schedule(hot, length)._replace(tidiness=tidiness))
            for hot in (TUNING.warm, TUNING.hot[1])
        ]
        return min(
            self._anneal_all(tasks),
            key=lambda own: (own.violation, own.cost + tidiness * own.raggedness),
        )

    def without(self, drawing: Drawing, barred: Sequence[Bools], effort: float) -> list[Drawing]:
        """For each of some masks by pair: a drawing that uses none of those pairs."""
        tasks = []
        for is_barred in barred:
            pairs = self.board.pairs
            has_choice = np.diff(pairs.start)[pairs.unit] > 1
            board = self.board._replace(pairs=pairs.kept(~(is_barred & has_choice)))
            tasks.append((board, fitted(board, drawing), self._schedule(TUNING.hot[0], effort)))
        return self._anneal_all(tasks)

    def rank(self, drawing: Drawing) -> tuple[float, float]:
        """A sort key. It is rounded, so that another currency's rounding error reorders nothing."""
        cost = drawing.cost + self.tidiness * drawing.raggedness
        return round(drawing.violation, 6), round(cost / self.step, 9)

    def _schedule(self, hot: float, length: float) -> Schedule:
        # A problem of middling size is little easier than one of the usual size.
        units = max(self._units, self._fineness * TUNING.usual_units, _FEWEST_UNITS)
        moves = min(length * TUNING.moves_per_unit * units, TUNING.most_moves)
        return Schedule(
            int(moves), hot * self.step, TUNING.cold * self.step, self.worth, self.tidiness
        )

    def _anneal_all(self, tasks: Sequence[tuple[Board, Drawing, Schedule]]) -> list[Drawing]:
        self.runs += len(tasks)
        seeds = self._rng.integers(2**62, size=len(tasks)).tolist()
        return map_in_threads(
            lambda at: anneal(*tasks[at], seeds[at], self._stop), range(len(tasks))
        )

    def _patched(self, drawing: Drawing, rng: np.random.Generator, moves: int) -> Drawing:
        """A drawing after small areas of it are annealed again, each kept only if it is better."""
        while moves > 0 and not self._stop:
            is_active = self._patch(drawing.school, rng)
            units = max(int(np.count_nonzero(is_active[drawing.school])), _FEWEST_UNITS)
            schedule = self._schedule(TUNING.hot[1], 1)
            schedule = schedule._replace(moves=min(TUNING.patch_moves_per_unit * units, moves))
            seed = int(rng.integers(2**62))
            drawing = anneal(self.board, drawing, schedule, seed, self._stop, is_active)
            moves -= schedule.moves
        return drawing

    def _patch(self, school: Ints, rng: np.random.Generator) -> Bools:
        """By site: a few schools that are side by side, or that share land in different tiers."""
        ground = self.board.ground
        own = school[np.append(run_keys(ground.border_start), run_keys(ground.link_start))]
        other = school[np.append(ground.neighbour, ground.linked)]
        is_edge = (own != other) & (own >= 0) & (other >= 0)
        own = own[is_edge]
        other = other[is_edge]
        if not len(own):
            return np.ones(len(self.start.layout), bool)
        is_active = np.zeros(len(self.start.layout), bool)
        is_active[rng.choice(own)] = True
        for _ in range(ground.tiers * rng.integers(*TUNING.patch_schools, endpoint=True) - 1):
            if len(beside := other[is_active[own] & ~is_active[other]]):
                is_active[rng.choice(beside)] = True
        return is_active


def fitted(board: Board, drawing: Drawing) -> Drawing:
    """The nearest drawing that a board allows, with its boundaries made whole."""
    cost = board.schools.cost
    distance = np.abs(np.arange(cost.shape[1]) - drawing.layout[:, None] - 0.25)
    layout = np.where(np.isfinite(cost), distance, np.inf).argmin(axis=1)
    return Drawing(made_whole(board, drawing.school), layout)


def usual_step(board: Board, school: Ints) -> tuple[float, float]:
    """The usual cost of moving a unit across a border of a drawing, and that for one student."""
    ground, pairs, schools = board
    unit = pairs.unit
    own = pairs.of_zoning(school)[unit]
    is_move = (own >= 0) & (pairs.site != school[unit])
    width = len(schools.cost)
    beside = run_keys(ground.border_start) * width + school[ground.neighbour]
    is_next_door = is_move & np.isin(unit * width + pairs.site, beside)
    is_move = is_next_door if is_next_door.any() else is_move
    if not is_move.any():
        return 1.0, 1.0
    students = float(pairs.load[is_move, 0].mean()) or 1.0
    seats = float(schools.seats[pairs.site[is_move]].max(axis=1).mean())
    step = float(np.abs(pairs.cost - pairs.cost[own])[is_move].mean())
    step += schools.load_weight.sum(axis=1).max() * students / seats
    step += schools.shape_weight.max() * _SHAPE_STEP
    return float(step or 1.0), float(step or 1.0) / students
