"""The best plan for one scenario, by any of the three methods."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from schoolloc_gis.arrays import Ints, any_in_row, least_by, ranks_within, run_keys
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.bounds import site_prices
from schoolloc_gis.search.bounds.lower_bound import Bound, lower_bound
from schoolloc_gis.search.diagnosis import explain_conflict, find_obstacle, list_violations
from schoolloc_gis.search.exact.enumeration import compile_enumeration, search_exact
from schoolloc_gis.search.milp.cover import fewest_sites, sized_layout
from schoolloc_gis.search.milp.layouts import INFEASIBLE, cheapest_layout, layout_from, layout_rules
from schoolloc_gis.search.paper.nearest_assignment import measure_nearness
from schoolloc_gis.search.paper.nearest_surrogate import NearestSurrogate
from schoolloc_gis.search.paper.published import search_paper
from schoolloc_gis.search.problem.goals import TIE, goal_of
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import Term, mean_minutes, pack, unpack
from schoolloc_gis.search.problem.scoring import Score, score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.stopping import Stop, stop_after
from schoolloc_gis.search.tabu.logit_surrogate import LogitSurrogate
from schoolloc_gis.search.tabu.moves import Surrogate
from schoolloc_gis.search.tabu.parameters import TUNING, Budget
from schoolloc_gis.search.tabu.priced import search_from_prices
from schoolloc_gis.search.tabu.rounds import search_tabu
from schoolloc_gis.search.tabu.trajectory import Trajectory
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Scenario, Search
from schoolloc_gis.study.travel_table import TravelMatrix


@dataclass(frozen=True)
class Optimum:
    """What a search found.

    Attributes:
        plans: The best admissible plans that differ in which schools are open, best first.
        history: Plans solved, seconds and objective at each new best plan.
        solves: How many plans were solved in all.
        seconds: How long the search took.
        stopped_by: "time limit" or "interrupt", if the search did not end by itself.
        is_proven: Whether enumeration has shown the first plan to be the best.
        known_bound: A lower bound that the search found on its way.
    """

    plans: list[Score]
    history: list[tuple[int, float, float]]
    solves: int
    seconds: float
    stopped_by: str | None
    is_proven: bool
    known_bound: float | None

    def bound(self, problem: Problem) -> Bound:
        """A score that no admissible plan can beat, if one can be found."""
        best = self.plans[0]
        return (
            Bound(best.objective, [])
            if self.is_proven
            else lower_bound(problem, best, self.known_bound)
        )


def optimise(
    study: Study,
    matrix: TravelMatrix,
    scenario: Scenario,
    problem: Problem,
    search: Search,
    progress: Progress,
    also_from: tuple[Ints, ...] = (),
    within: Stop | None = None,
) -> Optimum:
    """Search for the best admissible plan, or raise `NoAdmissiblePlanError` with the reason.

    Args:
        study: For the names in messages.
        matrix: Likewise, for the smallest `school_within` that works.
        scenario: Likewise.
        problem: What is solved.
        search: The method, seed, effort and time limit.
        progress: Told how far the search is.
        also_from: Plans to start from, besides today's.
        within: The clock of a longer search that this one is a part of.
    """
    if obstacle := find_obstacle(study, matrix, scenario, problem):
        raise NoAdmissiblePlanError(f"no plan can keep the rule {obstacle}")
    today = nearest_allowed(problem, problem.today)
    goal = goal_of(study.settings, scenario)
    tie_break = goal.tie_break and goal.tie_break(study.settings.objective, problem.today_metrics)
    _compile_kernels(problem, today, search)
    with stop_after(search.time_limit) if within is None else nullcontext(within) as stop:
        record = _search(study, problem, [today, *also_from], search, stop, progress)
        best = record.best
        bound = record.bound
        is_proven = record.is_proven
        if best.admissible and tie_break and len(problem.terms) == 1 and not stop:
            tied = _search(
                study, _among_ties(problem, best, tie_break), [best.layout], search, stop, progress
            )
            record.solves += tied.solves
            first = score_layout(problem, tied.best.layout)
            others = record.plans
            record.plans = [
                first,
                *(p for p in others if ((p.layout > 0) != (first.layout > 0)).any()),
            ][: record.keep]
        seconds = stop.elapsed
        stopped_by = stop.reason
    if not record.best.admissible:
        if stopped_by == "interrupt":
            raise KeyboardInterrupt
        raise NoAdmissiblePlanError(_failure(study, record, stopped_by))
    # Solved again from cold, so that a plan's metrics are the same to the last digit in `evaluate`.
    # Where the best plan beats today, one that does not is no runner-up.
    to_beat = 0 if record.best.objective < -1e-9 else np.inf
    plans = [
        score_layout(problem, found.layout)
        for found in record.plans
        if (found.admissible and found.objective < to_beat) or found is record.best
    ]
    return Optimum(plans, record.history, record.solves, seconds, stopped_by, is_proven, bound)


def _search(
    study: Study,
    problem: Problem,
    starts: list[Ints],
    search: Search,
    stop: Stop,
    progress: Progress,
) -> Record:
    record = Record(problem, search.alternatives + 1, stop)
    starts = [nearest_allowed(problem, layout) for layout in starts]
    for layout in starts:
        record.offer(layout)
    if any(record.best.metrics[r.metric] > problem.limit[r.metric] for r in layout_rules(problem)):
        starts += _repaired_starts(study, record)
    if search.method == "exact":
        search_exact(record, progress)
    elif search.method == "paper":
        limit = max(mode.max_minutes or 0 for mode in study.settings.modes.values())
        search_paper(record, starts[0], limit, search.seed, search.effort, progress)
    elif has_prices(problem):
        search_from_prices(record, starts, search.seed, search.effort, progress)
    else:
        starts += _cover_start(problem) if search.effort >= TUNING.thorough_effort else []
        search_tabu(record, starts, search.seed, search.effort, progress)
    return record


def has_prices(problem: Problem) -> bool:
    """Whether the bound by site prices holds for a problem's goal."""
    return all(map(site_prices.can_bound, unpack(problem.terms)))


def _among_ties(problem: Problem, best: Score, tie_break: list[Term]) -> Problem:
    """The problem of finding the best, by another objective, of the plans as good as one."""
    (term,) = unpack(problem.terms)
    most = min(best.metrics[term.metric] + TIE / term.weight, problem.limit[term.metric])
    return problem.with_limits({term.metric: most})._replace(terms=pack(tie_break))


def nearest_allowed(problem: Problem, layout: Ints) -> Ints:
    """A plan with each barred option replaced by the nearest allowed one, the larger on a tie."""
    distance = np.abs(np.arange(problem.allowed.shape[1]) - layout[:, None] - 0.25)
    return np.where(problem.allowed, distance, np.inf).argmin(axis=1)


def _compile_kernels(problem: Problem, layout: Ints, search: Search) -> None:
    """Take one step, so that a first run does not spend its time limit on compiling."""
    if search.time_limit is None:
        return
    halted = Stop()
    halted.request("time limit")
    if search.method == "exact":
        compile_enumeration(problem, halted)
        return
    surrogate: Surrogate
    if has_prices(problem):
        site_prices.relax(problem, halted)
        surrogate = LogitSurrogate(problem)
    else:
        surrogate = NearestSurrogate(problem, measure_nearness(problem.market))
    budget = Budget(1, 1, sample=1, most_steps=1)
    Trajectory(problem, surrogate, budget, np.random.default_rng(0)).follow(layout, Stop())


def _repaired_starts(study: Study, record: Record) -> list[Ints]:
    """A plan that keeps the rules which today's schools break, or the reason why there is none."""
    problem = record.problem
    result = cheapest_layout(problem, stop=record.stop)
    if result.status == INFEASIBLE:
        broken = [violation.note for violation in list_violations(study, problem, record.best)]
        today = " ".join(map(str, broken))
        raise NoAdmissiblePlanError(
            f"{explain_conflict(study, problem)} Today: {today} Relax one of the rules."
        )
    layout = layout_from(result, problem)
    if layout is None:
        return []
    record.offer(layout)
    return [layout]


def _cover_start(problem: Problem) -> list[Ints]:
    """The set-covering plan: within the scenario's limit, or else today's longest trip."""
    if len(problem.today) > TUNING.cover_start_sites:
        return []
    near = measure_nearness(problem.market)
    seats = problem.market.capacity * problem.allowed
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


def _failure(study: Study, record: Record, stopped_by: str | None) -> str:
    """What the plans that came nearest break, once for each set of rules."""
    by_rules: dict[tuple[str, ...], str] = {}
    for score in record.plans:
        violations = list_violations(study, record.problem, score)
        by_rules.setdefault(
            tuple(b.rule for b in violations), " ".join(f"[{b.rule}] {b.note}" for b in violations)
        )
    broken = " Or else: ".join(list(by_rules.values())[:3])
    if record.is_proven:
        return f"no admissible plan exists. The nearest plans break: {broken} Relax a rule."
    more = "a longer time limit" if stopped_by else "a higher [search] effort"
    return (
        f"no admissible plan was found, though one may exist. The nearest plans break: {broken} "
        f"Relax a rule, or try {more}."
    )
