"""The best boundaries for a scenario, with any closures, openings and sizes.

1. A relaxation, in which zones may be split, picks the promising sets of open schools.
2. The annealer draws boundaries for each, on a board of estimated costs and loads.
3. Every drawing is solved like any other plan. Where the estimates were off, it is mended.

A school that has two levels keeps a zone for both. A school that stands outside its boundary today
need not hold itself, and a new one is not opened in a zone that another school must keep.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from schoolloc_gis.arrays import Bools, sum_by
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.milp.layouts import nearest_allowed
from schoolloc_gis.search.optimise import has_prices, optimise
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.record import Improvement, SearchLog
from schoolloc_gis.search.redrawing.answers import Answer, polished
from schoolloc_gis.search.redrawing.boards import Boards
from schoolloc_gis.search.redrawing.bound import least_cost
from schoolloc_gis.search.redrawing.drawing import Drafter, fitted, usual_step
from schoolloc_gis.search.redrawing.layouts import LayoutSearch
from schoolloc_gis.search.redrawing.model import Board, Drawing
from schoolloc_gis.search.redrawing.parameters import TUNING
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.settings.schema import Search
from schoolloc_gis.study.site_options import chosen

_ROUNDING_ERROR = 1e-9
_MOST_BOUNDED_SITES = 1_500


class Redrawer:
    """One search for boundaries.

    Attributes:
        boards: Those of its scenario.
        log: How it has gone.
        others: Answers that it met besides the best.
    """

    def __init__(self, horizon: Horizon, search: Search, stop: Stop) -> None:
        self.boards = Boards(horizon)
        self.log = SearchLog()
        self.others: list[Answer] = []
        self._horizon = horizon
        self._search = search
        self._stop = stop
        self._seeds = np.random.default_rng(search.seed)
        self._weighs_shapes = metric.IMBALANCE in self.boards.case.problem.terms["metric"]
        self._tidiness = 0.0
        # A scenario that limits the added trips has said for itself how far a boundary may reach.
        self._has_long_reaches = horizon.cases[0].scenario.max_added_minutes is not None

    def best(self, progress: Progress, starts: Sequence[Plan] = ()) -> Answer:
        """The best answer found, which may break the rules. `starts` are plans to start from."""
        effort = self._search.effort
        known = [self._answer(plan) for plan in (self.boards.case.kept, *starts)]
        start = min(known[1:] or known, key=lambda own: own.rank)
        problem = self.boards.case.problem._replace(allowed=self.boards.allowed)
        start = self._made_whole(start, nearest_allowed(problem, start.drawing.layout) > 0)
        progress("Choosing schools", 0)
        layouts = self._promising_layouts(start)
        if len(layouts) > 1:
            self.others = [self._draw(start, own, TUNING.quick * effort) for own in layouts]
        if not self.boards.is_exact:
            self._try_nearby_layouts(start, layouts[0], TUNING.quick * effort)
        start = min(self.others, key=lambda own: own.rank, default=start)
        progress("Drawing boundaries", 0)
        is_open = start.drawing.layout > 0 if self.others else layouts[0]
        best = self._draw(start, is_open, effort, is_final=True)
        if best.violation and not self._has_long_reaches and not self._stop:
            # Long reaches are ugly, but they break no rule of the user's.
            self._has_long_reaches = True
            again = self._draw(best, is_open, effort, is_final=True)
            best = min(best, again, key=lambda own: own.rank)
        allowed = [own for own in known if chosen(self.boards.allowed, own.drawing.layout).all()]
        best = min(*allowed, best, *self.others, start, key=lambda own: own.rank)
        if self.boards.is_exact:
            return best
        return polished(best, self._board(best, best.drawing.layout > 0), self._solve, self._stop)

    def bound(self, best: Answer) -> float | None:
        """An objective that no plan can beat, if the boards are exact enough to give one."""
        boards = self.boards
        if self._stop or self._weighs_shapes or not (boards.is_exact and boards.has_all_pairs):
            return None
        board = boards.around(best.outcomes, breaks_ties=False)
        _, worth = usual_step(board, best.drawing.school)
        pair = board.pairs.of_zoning(best.drawing.school)
        own_cost = board.pairs.cost[pair[pair >= 0]].sum()
        own_cost += chosen(board.schools.cost, best.drawing.layout).sum()
        if not boards.may_change.any():
            board = boards.for_open_sites(board, best.drawing.layout > 0)
            least = least_cost(board, worth, self._stop)
        else:
            layouts = LayoutSearch(boards, board, worth, self._stop)
            least = max(least_cost(board, worth, self._stop), self._least_of_all(layouts))
        return best.objective + least - own_cost - _ROUNDING_ERROR

    def tidied(self, best: Answer, bound: float | None) -> Answer:
        """The answer with smoother edges, at the cost of a small part of its gap."""
        slack = 0.0 if bound is None else TUNING.tidying_share * (best.objective - bound)
        if not best.plan.zones or self._stop:
            return best
        drafter = self._drafter(best, best.drawing.layout > 0)
        tidy = self._solve(drafter.tidied(drafter.scored_start(), slack, self._search.effort))
        is_as_good = tidy.objective <= best.objective + slack + _ROUNDING_ERROR
        return tidy if is_as_good and not tidy.violation else best

    def runners_up(self, best: Answer) -> list[Answer]:
        """Admissible answers that differ from the best and from each other.

        Each does without one of the best's largest transfers from one school to another.
        """
        count = self._search.alternatives
        if not count or not best.plan.zones or self._stop:
            return []
        ground = self.boards.ground
        school = best.drawing.school
        students = best.outcomes[-1].market.students.sum(axis=1)
        students = sum_by(self.boards.zone_unit, students, len(school))
        width = len(best.drawing.layout)
        transfer = np.where(ground.today >= 0, ground.today * width + school, -1)
        is_moved = (school != ground.today) & (transfer >= 0)
        keys, key = np.unique(transfer[is_moved], return_inverse=True)
        largest = keys[
            np.argsort(-sum_by(key, students[is_moved], len(keys)).round(6), kind="stable")
        ]
        drawings = []
        if len(school) <= TUNING.large_units:
            drafter = self._drafter(best, best.drawing.layout > 0)
            pairs = drafter.board.pairs
            transfers = ground.today[pairs.unit] * width + pairs.site
            barred = [transfers == own for own in largest[:count]]
            drawings = drafter.without(best.drawing, barred, self._search.effort / 2)
        found = [self._solve(own) for own in drawings if not own.violation]
        least = TUNING.really_differs * students[is_moved].sum() or 0.05 * students.sum()
        kept = [best]
        for other in sorted([*found, *self.others], key=lambda own: own.rank):
            differing = [students[other.drawing.school != own.drawing.school].sum() for own in kept]
            if (
                not other.violation
                and other.objective >= best.objective
                and min(differing) >= least
            ):
                kept.append(other)
        return kept[1 : count + 1]

    def _promising_layouts(self, start: Answer) -> list[Bools]:
        is_open = start.drawing.layout > 0
        if not self.boards.may_change.any():
            return [is_open]
        board = self.boards.around(start.outcomes)
        _, worth = usual_step(board, start.drawing.school)
        search = LayoutSearch(self.boards, board, worth, self._stop)
        search.descend(is_open)
        ranked = sorted(search.tried.values(), key=lambda trial: trial.rank)
        # The relaxation flatters every change, so some plans with fewer are drawn as well.
        path = search.path
        trials = [*ranked[: TUNING.layouts_drawn], path[0], path[len(path) // 2]]
        layouts = [trial.is_open for trial in trials if trial.breaches == ranked[0].breaches]
        problem = self.boards.case.problem._replace(allowed=self.boards.allowed)
        if not self.boards.is_exact and has_prices(problem) and not self._stop:
            # The board knows little of families who choose, and the usual search knows much.
            quick = self._search.model_copy(update={"effort": TUNING.quick * self._search.effort})
            with suppress(NoAdmissiblePlanError):
                case = self.boards.case.with_problem(problem)
                layouts.append(optimise(case, quick, silent, clock=self._stop).best.layout > 0)
        return list({own.tobytes(): own for own in layouts}.values())

    def _try_nearby_layouts(self, start: Answer, first: Bools, effort: float) -> None:
        """In a small study, draw and solve one closure or opening more or less, while that pays."""
        sites = np.flatnonzero(self.boards.may_change)
        if not 0 < len(sites) * len(self.boards.ground.tier) <= TUNING.small_work:
            return
        self.others = self.others or [self._draw(start, first, effort)]
        tried_around = None
        while not self._stop:
            best = min(self.others, key=lambda own: own.rank)
            if best is tried_around:
                return
            tried_around = best
            for site in sites:
                is_open = (best.drawing.layout > 0) ^ (np.arange(len(first)) == site)
                is_new = not any((is_open == (own.drawing.layout > 0)).all() for own in self.others)
                if is_new and is_open.any():
                    self.others.append(self._draw(best, is_open, effort))

    def _least_of_all(self, search: LayoutSearch) -> float:
        """The least cost over every layout, where the rules allow at most one change."""
        problem = self.boards.case.problem
        was_open = problem.today > 0
        sites = np.flatnonzero(self.boards.may_change)
        most = min(problem.limit[metric.CLOSURES], was_open[sites].sum())
        most += min(problem.limit[metric.OPENINGS], (~was_open[sites]).sum())
        if most > 1 or len(sites) > _MOST_BOUNDED_SITES:
            return -np.inf
        usual = np.where(self.boards.may_change, was_open, ~self.boards.allowed[:, 0])
        layouts = [usual, *(usual ^ (np.arange(len(usual)) == site) for site in sites)]
        values = [own.relaxed.value for own in search.judge(layouts, None) if own.relaxed]
        return -np.inf if self._stop else min(values, default=-np.inf)

    def _draw(
        self, start: Answer, is_open: Bools, effort: float, *, is_final: bool = False
    ) -> Answer:
        """The best answer with just some schools open. Only a final one is priced for its shape."""
        if not self.boards.is_exact:
            start = self._made_whole(start, is_open)
        drafter = self._drafter(start, is_open)
        if is_final and not self._weighs_shapes:
            board = self.boards.for_open_sites(self.boards.around(start.outcomes), is_open)
            drafter.price_raggedness(least_cost(board, drafter.worth, self._stop))
            self._tidiness = drafter.tidiness
        last = self._solve(drafter.draw(effort)[0])
        self.log.solves += drafter.runs
        best = last
        for round_ in range(0 if self.boards.is_exact else TUNING.corrections):
            if self._stop or (round_ and not last.violation):
                break
            drafter = self._drafter(last, is_open, round_ * TUNING.margin)
            last = self._solve(drafter.mend(min(effort, 1), TUNING.warm / (1 + round_) ** 2))
            best = min(best, last, key=lambda own: own.rank)
        return best

    def _made_whole(self, answer: Answer, is_open: Bools) -> Answer:
        """The nearest answer in which just some schools are open, and every zone has one."""
        drawing = fitted(self._board(answer, is_open), answer.drawing)
        is_same = all(map(np.array_equal, drawing[:2], answer.drawing[:2]))
        return answer if is_same else self._solve(drawing)

    def _board(self, around: Answer, is_open: Bools, margin: float = 0.0) -> Board:
        board = self.boards.around(around.outcomes, margin)
        if not self._has_long_reaches:
            board = self.boards.without_long_reaches(board)
        return self.boards.for_open_sites(board, is_open)

    def _drafter(self, start: Answer, is_open: Bools, margin: float = 0.0) -> Drafter:
        seed = int(self._seeds.integers(2**62))
        drafter = Drafter(self._board(start, is_open, margin), start.drawing, seed, self._stop)
        drafter.tidiness = max(drafter.tidiness, self._tidiness)
        return drafter

    def _solve(self, drawing: Drawing) -> Answer:
        return self._answer(self.boards.plan_of(drawing), drawing)

    def _answer(self, plan: Plan, drawing: Drawing | None = None) -> Answer:
        horizon = self._horizon
        outcomes = horizon.solve(plan)
        objective = horizon.objective(outcomes)
        violation = horizon.violation(outcomes)
        log = self.log
        log.solves += 1
        if not violation and (not log.history or objective < log.history[-1].objective):
            log.history.append(Improvement(log.solves, self._stop.elapsed, objective))
        drawing = drawing or self.boards.drawing_of(outcomes[-1])
        return Answer(drawing, plan, outcomes, objective, violation)
