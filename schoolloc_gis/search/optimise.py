"""The best layout for one year of a scenario, by any of the three methods."""

import math
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.errors import InputError, NoAdmissiblePlanError
from schoolloc_gis.messages import Joined, Message
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.bounds import site_prices
from schoolloc_gis.search.cases import Case
from schoolloc_gis.search.diagnosis import explain_conflict, find_obstacle, list_violations
from schoolloc_gis.search.exact.enumeration import compile_enumeration, search_exact
from schoolloc_gis.search.exact.proof import compile_proof, try_to_prove
from schoolloc_gis.search.milp.layouts import (
    INFEASIBLE,
    cheapest_layout,
    layout_from,
    layout_rules,
    nearest_allowed,
)
from schoolloc_gis.search.paper.nearest_assignment import measure_nearness
from schoolloc_gis.search.paper.nearest_surrogate import NearestSurrogate
from schoolloc_gis.search.paper.published import search_paper
from schoolloc_gis.search.paper.search import search_by_nearness
from schoolloc_gis.search.problem.goals import TIE, goal_of
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import pack, unpack
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.stopping import Stop, stop_after
from schoolloc_gis.search.tabu.logit_surrogate import LogitSurrogate
from schoolloc_gis.search.tabu.moves import Surrogate
from schoolloc_gis.search.tabu.parameters import TUNING, Budget
from schoolloc_gis.search.tabu.priced import follow_all, search_from_prices
from schoolloc_gis.search.tabu.rounds import perturbed
from schoolloc_gis.search.tabu.trajectory import Trajectory
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.settings.schema import Search

_FAILURES_TOLD = 3  # an error lists at most so many sets of broken rules
_LEAST_GAIN = 1e-9  # of the objective; less is rounding error


def optimise(
    case: Case,
    search: Search,
    progress: Progress,
    *,
    starts: Sequence[Ints] = (),
    clock: Stop | None = None,
    prove: bool = False,
) -> Record:
    """Search for the best admissible layout.

    Args:
        case: What is solved.
        search: The method, seed, effort and time limit.
        progress: Told how far the search is.
        starts: Layouts to start from, besides today's.
        clock: The clock of a longer search that this one is a part of.
        prove: Whether `tabu` ends with a proof, where that takes only a second or two.

    Returns:
        The best layout and its runners-up. All are admissible.

    Raises:
        NoAdmissiblePlanError: There is none, or none was found. It says why.
    """
    problem = case.problem
    if obstacle := find_obstacle(case.study, case.matrix, case.scenario, problem):
        raise NoAdmissiblePlanError(
            Message("no plan can keep the rule {obstacle}", obstacle=obstacle)
        )
    if search.time_limit is not None:
        _compile_kernels(problem, search, prove=prove)
    with stop_after(search.time_limit) if clock is None else nullcontext(clock) as stop:
        record = Record(problem, search.alternatives + 1, stop)
        _search(case.study, record, [problem.today, *starts], search, progress, prove=prove)
        if record.best.admissible and not stop:
            _break_tie(case, record, search, progress, prove=prove)
        record.log.close(stop)
    best, *others = record.scores
    if not best.admissible:
        if record.log.stopped_by == "interrupt":
            raise KeyboardInterrupt
        raise NoAdmissiblePlanError(_failure(case.study, record))
    # Where the best layout beats today's, one that does not is no runner-up.
    to_beat = 0 if best.objective < -_LEAST_GAIN else np.inf
    record.scores = [best, *(one for one in others if one.admissible and one.objective < to_beat)]
    return record


def check_method(problem: Problem, method: str) -> None:
    """Refuse a method that cannot make the changes that a problem allows."""
    if method == "paper" and problem.may_change_spans:
        raise InputError(
            Message(
                "The published search cannot change a school's levels. Use the method tabu, or "
                "take spans out of the scenario."
            )
        )


def has_prices(problem: Problem) -> bool:
    """Whether the bound by site prices holds for a problem's goal."""
    return all(map(site_prices.can_bound, unpack(problem.terms)))


def _search(
    study: Study,
    record: Record,
    starts: list[Ints],
    search: Search,
    progress: Progress,
    *,
    prove: bool,
) -> None:
    """Search into `record` by the method that `search` names. The rest is as in `optimise`."""
    problem = record.problem
    starts = [nearest_allowed(problem, layout) for layout in starts]
    for layout in starts:
        record.offer(layout)
    metrics = record.best.metrics
    if any(metrics[rule.metric] > problem.limit[rule.metric] for rule in layout_rules(problem)):
        starts += _repaired_starts(study, record)
    if search.method == "exact":
        search_exact(record, progress)
        return
    if search.method == "paper":
        check_method(problem, search.method)
        longest_trip = max(mode.max_minutes or 0 for mode in study.settings.modes.values())
        search_paper(record, starts[0], longest_trip, search.seed, search.effort, progress)
        return
    if has_prices(problem):
        search_from_prices(record, starts, search.seed, search.effort, progress)
    else:
        _search_without_prices(record, starts, search, progress)
    if prove and not record.stop:
        try_to_prove(record, progress)


def _search_without_prices(
    record: Record, starts: list[Ints], search: Search, progress: Progress
) -> None:
    """Search by nearness, which knows nothing of levels, and then change spans by the logit."""
    problem = record.problem
    if not problem.may_change_spans:
        search_by_nearness(record, starts, search.seed, search.effort, progress)
        return
    fixed = Record(problem.with_own_spans(), record.keep, record.stop)
    starts = [nearest_allowed(fixed.problem, layout) for layout in starts]
    fixed.offer(starts[0])
    search_by_nearness(fixed, starts, search.seed, search.effort, progress)
    record.log.solves += fixed.log.solves
    for score in fixed.scores:
        record.offer(score.layout)
    rng = np.random.default_rng(search.seed)
    for _ in range(math.ceil(TUNING.idle_rounds * search.effort)):
        layouts = [perturbed(record, problem, rng) for _ in range(TUNING.per_round - 1)]
        follow_all(record, problem, [record.best.layout, *layouts], rng, search.effort)


def _break_tie(
    case: Case, record: Record, search: Search, progress: Progress, *, prove: bool
) -> None:
    """Among the layouts that are as good as the best, put first the one that the goal prefers."""
    problem = record.problem
    settings = case.study.settings
    goal = goal_of(settings, case.scenario)
    if goal.tie_break is None or len(problem.terms) != 1:
        return
    (term,) = unpack(problem.terms)
    as_good = min(record.best.metrics[term.metric] + TIE / term.weight, problem.limit[term.metric])
    second_goal = pack(goal.tie_break(settings.objective, problem.today_metrics))
    among_ties = problem.with_limits({term.metric: as_good})._replace(terms=second_goal)
    ties = Record(among_ties, record.keep, record.stop)
    _search(case.study, ties, [record.best.layout], search, progress, prove=prove)
    record.log.solves += ties.log.solves
    record.put_first(score_layout(problem, ties.best.layout))


def _compile_kernels(problem: Problem, search: Search, *, prove: bool) -> None:
    """Take one step, so that a first run does not spend its time limit on compiling."""
    halted = Stop()
    halted.request("time limit")
    if search.method == "exact":
        compile_enumeration(problem, halted)
        return
    if prove:
        compile_proof(problem, halted)
    surrogate: Surrogate
    if has_prices(problem):
        site_prices.relax(problem, halted)
        surrogate = LogitSurrogate(problem)
    else:
        surrogate = NearestSurrogate(problem, measure_nearness(problem.market))
    one_step = Budget(shortlist=1, patience=1, sample=1, most_steps=1)
    trajectory = Trajectory(problem, surrogate, one_step, np.random.default_rng(0))
    trajectory.follow(nearest_allowed(problem, problem.today), Stop())


def _repaired_starts(study: Study, record: Record) -> list[Ints]:
    """A layout that keeps the rules which today's schools break. Raises if there is none."""
    problem = record.problem
    result = cheapest_layout(problem, stop=record.stop)
    if result.status == INFEASIBLE:
        today = Joined(
            " ", (str(each.note) for each in list_violations(study, problem, record.best))
        )
        raise NoAdmissiblePlanError(
            Message(
                "{conflict} Today: {today} Relax one of the rules.",
                conflict=explain_conflict(study, problem),
                today=today,
            )
        )
    layout = layout_from(result, problem)
    if layout is None:
        return []
    record.offer(layout)
    return [layout]


def _failure(study: Study, record: Record) -> str:
    """What the layouts that came nearest break, once for each set of rules."""
    by_rules: dict[tuple[str, ...], str] = {}
    for score in record.scores:
        violations = list_violations(study, record.problem, score)
        rules = tuple(each.rule for each in violations)
        by_rules.setdefault(
            rules,
            Joined(
                " ",
                (Message("[{rule}] {note}", rule=each.rule, note=each.note) for each in violations),
            ),
        )
    broken = Joined(Message(" Or else: "), list(by_rules.values())[:_FAILURES_TOLD])
    if record.log.is_proven:
        return Message(
            "no admissible plan exists. The nearest plans break: {broken} Relax a rule.",
            broken=broken,
        )
    remedy = (
        Message("a longer time limit")
        if record.log.stopped_by
        else Message("a higher [search] effort")
    )
    return Message(
        "no admissible plan was found, though one may exist. The nearest plans break: {broken} "
        "Relax a rule, or try {remedy}.",
        broken=broken,
        remedy=remedy,
    )
