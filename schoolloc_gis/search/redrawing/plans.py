"""The plans of a scenario with `redraw`, or why there is none."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.findings import listing
from schoolloc_gis.messages import Joined, Message
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.search.diagnosis import find_obstacle, list_violations
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.problem.boundary_rules import fill_of
from schoolloc_gis.search.record import SearchLog
from schoolloc_gis.search.redrawing.answers import Answer
from schoolloc_gis.search.redrawing.parameters import TUNING
from schoolloc_gis.search.redrawing.search import Redrawer
from schoolloc_gis.search.stopping import Stop, stop_after
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.settings.schema import Search

_WIDENING_TRIES = 5


def redrawn_plans(
    horizon: Horizon, search: Search, progress: Progress, starts: Sequence[Plan] = ()
) -> tuple[list[Plan], SearchLog]:
    """As `planner.best_plans`, for a scenario with `redraw`."""
    case = horizon.cases[-1]
    if obstacle := find_obstacle(case.study, case.matrix, case.scenario, case.problem):
        raise NoAdmissiblePlanError(
            Message("no plan can keep the rule {obstacle}", obstacle=obstacle)
        )
    if search.time_limit is not None:
        # A first run must not spend its time limit on compiling.
        halted = Stop()
        halted.request("time limit")
        Redrawer(horizon, search, halted).best(silent)
    with stop_after(search.time_limit) as stop:
        redrawer = Redrawer(horizon, search, stop)
        best = redrawer.best(progress, starts)
        if best.violation:
            if stop.reason == "interrupt":
                raise KeyboardInterrupt
            progress("Looking for a range that can be kept", 0)
            raise NoAdmissiblePlanError(_failure(horizon, search, best, stop))
        progress("Smoothing the boundaries", 0)
        redrawer.log.bound = redrawer.bound(best)
        best = redrawer.tidied(best, redrawer.log.bound)
        runners_up = redrawer.runners_up(best)
        redrawer.log.close(stop)
    return [own.plan for own in (best, *runners_up)], redrawer.log


def with_scenario(horizon: Horizon, **changes: object) -> Horizon:
    """A horizon with some keys of its scenario replaced."""
    return replace(horizon, cases=[case.with_scenario(**changes) for case in horizon.cases])


def _failure(horizon: Horizon, search: Search, nearest: Answer, stop: Stop) -> str:
    """What the nearest plan breaks, and the nearest `fill` with which a plan was found."""
    worst = max(nearest.outcomes, key=lambda outcome: outcome.violation)
    violations = list_violations(worst.study, worst.problem, worst)
    rules = worst.case.boundary_rules
    of_fill = [each for each in violations if each.rule == "fill"]
    sentences = [Message("no boundaries were found that keep the rules. The nearest break:")]
    sentences += [
        Message("[{rule}] {note}", rule=each.rule, note=each.note)
        for each in violations
        if each.rule != "fill"
    ]
    if rules is None or not any(each.rule in ("fill", "max_overfill") for each in violations):
        return Joined(" ", [*sentences, Message("Relax a rule, or try a higher [search] effort.")])
    fill = fill_of(rules, worst)
    mean = np.nansum(fill * worst.seats) / worst.seats[~np.isnan(fill)].sum()
    if of_fill:
        sites = worst.study.sites
        off = np.flatnonzero(np.isin(sites.ids, of_fill[0].ids))
        off = off[np.argsort(-np.abs(fill[off] - mean), kind="stable")]
        schools = listing(f"{sites.names[site]} {fill[site]:.0%}" for site in off)
        sentences.append(Message("[fill] These would be this full: {schools}.", schools=schools))
    sentences.append(Message("Together, the redrawn schools are {mean:.0%} full.", mean=mean))
    if kept := _nearest_fill(horizon, search, nearest, stop):
        sentences.append(
            Message(
                "The nearest range that was kept is fill = [{least:g}, {most:g}].",
                least=kept[0],
                most=kept[1],
            )
        )
    sentences.append(Message("You can also let schools grow, or list only some of them in redraw."))
    return Joined(" ", sentences)


def _nearest_fill(
    horizon: Horizon, search: Search, nearest: Answer, stop: Stop
) -> tuple[float, float] | None:
    """The range, in whole points, that is least wider than the scenario's and has a plan."""
    case = horizon.cases[-1]
    least, most = case.scenario.fill or (0, 1 + case.study.settings.objective.max_overfill)
    quick = search.model_copy(update={"effort": TUNING.quick * search.effort})

    def needed(answer: Answer) -> tuple[int, int]:
        fills = [
            fill_of(rules, outcome)
            for outcome in answer.outcomes
            if (rules := outcome.case.boundary_rules)
        ]
        return (
            math.floor(100 * min(np.nanmin(fills), least) + 1e-6),
            math.ceil(100 * max(np.nanmax(fills), most) - 1e-6),
        )

    def attempt(fill: tuple[int, int], start: Answer) -> Answer:
        wider = with_scenario(horizon, fill=(fill[0] / 100, fill[1] / 100))
        return Redrawer(wider, quick, stop).best(silent, [start.plan])

    best = attempt(needed(nearest), nearest)
    if best.violation:
        return None
    too_few = 0
    for _ in range(_WIDENING_TRIES):
        low, high = needed(best)
        points = (too_few + max(round(100 * least) - low, high - round(100 * most))) // 2
        if points <= too_few or stop:
            break
        fill = max(round(100 * least) - points, 0), round(100 * most) + points
        if (found := attempt(fill, best)).violation:
            too_few = points
        else:
            best = found
    low, high = needed(best)
    return low / 100, high / 100
