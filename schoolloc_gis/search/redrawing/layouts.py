"""Which schools to open and close, judged by the relaxation, before any boundary is drawn."""

from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, least_by, run_starts, sum_by
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.search.problem.model import SOLVE_ERROR
from schoolloc_gis.search.problem.scoring import uncovered
from schoolloc_gis.search.redrawing.boards import Boards, only_open
from schoolloc_gis.search.redrawing.model import Board, Pairs
from schoolloc_gis.search.redrawing.relaxation import Relaxed, priced_costs, relax
from schoolloc_gis.search.stopping import Stop

_STEPS = 150  # of the relaxation, for each layout
_PAIR_STEPS = 6e8  # the work of one round, in steps times pairs
_FEWEST_TRIED = 8  # layouts in a round, however much work that is
_MOST_SWAPPED = 12  # so many of the likeliest openings are each tried with as many closures
_MOST_WARM_PRICE = 30  # times a student's worth: higher prices are those of broken limits
_ROUNDING_ERROR = 1e-6  # in students


@dataclass(frozen=True)
class Trial:
    """Some open schools, and how good they can at best be.

    Attributes:
        is_open: By site: whether it has a school.
        breaches: How many rules they break whatever the boundaries.
        relaxed: Their relaxation, unless they break any.
    """

    is_open: Bools
    breaches: float
    relaxed: Relaxed | None

    @property
    def rank(self) -> tuple[float, float]:
        """A sort key."""
        value = float(f"{self.relaxed.value:.9g}") if self.relaxed else np.inf
        return round(self.breaches, 6), value


class LayoutSearch:
    """A descent that opens or closes one school at a time, or puts one change in place of another.

    Attributes:
        tried: Every set of open schools tried.
        path: Those that it moved through, from the start.
    """

    def __init__(self, boards: Boards, board: Board, worth: float, stop: Stop) -> None:
        self._boards = boards
        self._board = board
        self._worth = worth
        self._stop = stop
        self._unit = board.pairs.unit
        self._by_site = np.argsort(board.pairs.site, kind="stable")
        self._site_start = run_starts(board.pairs.site[self._by_site], len(boards.allowed))
        self._needs_pair = np.diff(board.pairs.start) > 0
        self.tried: dict[bytes, Trial] = {}
        self.path: list[Trial] = []

    def descend(self, is_open: Bools) -> None:
        """Search from some open schools."""
        self.path = self.judge([is_open], None)
        while not self._stop:
            current = self.path[-1]
            prices = self._warm_prices(current)
            open_pairs = np.diff(self._site_start)[current.is_open].sum()
            count = max(int(_PAIR_STEPS / _STEPS / max(open_pairs, 1)), _FEWEST_TRIED)
            sites = self._likely_changes(current, prices)[:count]
            trials = self.judge([_toggled(current.is_open, [site]) for site in sites], prices)
            if min(trials, key=lambda own: own.rank, default=current).rank >= current.rank:
                trials = self.judge(self._swaps(current, is_open)[:count], prices)
            best = min(trials, key=lambda own: own.rank, default=current)
            if best.rank >= current.rank:
                return
            self.path.append(best)

    def judge(self, layouts: list[Bools], prices: Floats | None) -> list[Trial]:
        """Try some sets of open schools, unless that has been done."""
        new = {own.tobytes(): own for own in layouts if own.tobytes() not in self.tried}
        trials = map_in_threads(lambda own: self._trial(own, prices), new.values())
        self.tried.update(zip(new, trials, strict=True))
        return [self.tried[own.tobytes()] for own in layouts]

    def _trial(self, is_open: Bools, prices: Floats | None) -> Trial:
        ground, pairs, schools = self._board
        ends = zip(self._site_start[:-1][is_open], self._site_start[1:][is_open], strict=True)
        kept = np.sort(np.concatenate([self._by_site[:0], *(self._by_site[a:b] for a, b in ends)]))
        start = run_starts(self._unit[kept], len(ground.tier))
        schools = only_open(schools, is_open)
        stranded = np.count_nonzero(self._needs_pair & (np.diff(start) == 0))
        least = np.where(np.isfinite(schools.cost)[:, :, None], schools.adds, np.inf).min(axis=1)
        excess = np.maximum(least.sum(axis=0) - schools.room - _ROUNDING_ERROR, 0).sum()
        breaches = stranded + excess + self._breaches(is_open)
        if breaches or self._stop:
            return Trial(is_open, breaches, None)
        pairs = Pairs(start, pairs.site[kept], pairs.cost[kept], pairs.load[kept], pairs.adds[kept])
        relaxed = relax(Board(ground, pairs, schools), self._worth, _STEPS, prices)
        return Trial(is_open, 0, relaxed)

    def _breaches(self, is_open: Bools) -> float:
        """How far some open schools break the rules that no boundaries could mend."""
        problem = self._boards.case.problem
        rules = self._boards.rules
        layout = is_open.astype(np.int64)
        burden = problem.school_limits.burden[~is_open].sum(axis=0)
        count = np.maximum(burden - SOLVE_ERROR, 0).sum()
        for cover in (problem.cover, problem.school_limits.kinds):
            count += uncovered(cover, layout).sum()
        # A school is not opened where it could not have the zone that it stands in.
        is_new = is_open & (problem.today == 0) & self._boards.may_change & (rules.home_area >= 0)
        if is_new.any() and len(self._board.ground.neighbour):
            count += np.count_nonzero(~np.isin(np.flatnonzero(is_new), rules.holders(is_open)))
        return float(count)

    def _warm_prices(self, trial: Trial) -> Floats | None:
        """A trial's prices, for the next relaxation to start from, unless they are extreme."""
        if trial.relaxed and np.abs(trial.relaxed.prices).max() < _MOST_WARM_PRICE * self._worth:
            return trial.relaxed.prices
        return None

    def _likely_changes(self, trial: Trial, prices: Floats | None) -> Ints:
        """The sites that may open or close, those first that would save most if no price moved."""
        pairs = self._board.pairs
        schools = self._board.schools
        if prices is None:
            prices = np.zeros(schools.base_load.size + len(schools.room))
        by_pair, by_option = priced_costs(self._board, prices)
        unit_count = len(pairs.start) - 1
        site_count = len(trial.is_open)
        at_open = np.where(trial.is_open[pairs.site], by_pair, np.inf)
        best = least_by(self._unit, at_open, unit_count)[self._unit]
        is_best = (at_open == best) & np.isfinite(best)
        second = least_by(self._unit, np.where(is_best, np.inf, at_open), unit_count)[self._unit]
        dearest = by_pair.max(initial=0)
        closing = sum_by(
            pairs.site[is_best], np.minimum(second, dearest)[is_best] - best[is_best], site_count
        )
        opening = sum_by(pairs.site, np.minimum(by_pair - np.minimum(best, dearest), 0), site_count)
        running = by_option[:, 1:].min(axis=1)
        sites = np.flatnonzero(self._boards.may_change)
        running = running[sites] - by_option[sites, 0]
        change = np.where(trial.is_open[sites], closing[sites] - running, opening[sites] + running)
        return sites[np.argsort((change / self._worth).round(6), kind="stable")]

    def _swaps(self, current: Trial, start: Bools) -> list[Bools]:
        """Layouts that differ from the current one at two sites.

        Either a change since `start` is undone and one of the same kind is made elsewhere, or one
        school opens and another closes.
        """
        likely = self._likely_changes(current, self._warm_prices(current))
        likely = likely[current.is_open[likely] == start[likely]]
        changed = np.flatnonzero(current.is_open != start)
        swaps = [
            (site, other)
            for other in likely.tolist()
            for site in changed.tolist()
            if start[site] == start[other]
        ]
        opening = likely[~start[likely]][:_MOST_SWAPPED]
        closing = likely[start[likely]][:_MOST_SWAPPED]
        swaps += [(site, other) for site in opening.tolist() for other in closing.tolist()]
        return [_toggled(current.is_open, list(sites)) for sites in swaps]


def _toggled(is_open: Bools, sites: list[int]) -> Bools:
    toggled = is_open.copy()
    toggled[sites] = ~toggled[sites]
    return toggled
