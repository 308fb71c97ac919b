"""Why each action is in a plan: what undoing it alone would do, and where students go.

A plan is charged the worse measure in each zone, and an action is the difference of two plans. So
an action's cost to families can be above or below both of its own measures.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.analysis.levels import partners
from schoolloc_gis.analysis.moves import move_table
from schoolloc_gis.analysis.tables import actions
from schoolloc_gis.arrays import Floats, Ints, ratio
from schoolloc_gis.choice.newton import EXACT, FINE
from schoolloc_gis.choice.welfare import welfare_change
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.diagnosis import list_violations
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.problem import metrics as metric

_MANY_PAIRS = 100_000  # with more, the plans without each action are solved less closely
_PAIRS_WITH_FOLLOWERS = 3e7  # seating followers is slow, so only so many pairs are solved in all
_LIKELY_SCHOOLS = 4  # receiving schools are proposed from so many of the likeliest
_MOST_RECEIVING = 3
_FELT = 1.0  # minutes, summed over all students: a smaller loss has no break-even value


def above_capacity(outcome: Outcome) -> float:
    """The students for whom their school has no seat."""
    return float(np.maximum(outcome.state.enrolment - outcome.seats, 0).sum())


def cost_by_measure(outcome: Outcome) -> tuple[float, float]:
    """What a plan would cost families in a year if only trips counted, and if only choice did."""
    yardstick = outcome.problem.yardstick
    minute_value = outcome.study.settings.objective.minute_value or 0
    weights = minute_value * yardstick.group_weight * outcome.market.students
    change = welfare_change(yardstick, outcome.state.welfare)
    by_trips = -float(np.nansum(weights * change.by_trips))
    by_choice = -float(np.nansum(weights * change.by_choice))
    return by_trips, by_choice


def explain_actions(
    horizon: Horizon, outcomes: Sequence[Outcome], progress: Progress = silent
) -> dict[str, dict[str, Any]]:
    """By site id: the action, what it is worth, and where a closed school's students go.

    An action's worth is what undoing it alone would change. That is worked out for as many as
    `[search] explain_actions` says: closures, then openings, the largest first.

    Args:
        horizon: The scenario and its years.
        outcomes: By period: the plan's. All figures but the objective are those of the last.
        progress: Told how many are done.
    """
    outcome = outcomes[-1]
    ids = outcome.study.sites.ids
    done = actions(outcome)
    is_changed = outcome.layout != outcome.problem.today
    is_changed[list(outcome.plan.moves)] = True
    changed = np.flatnonzero(is_changed)
    size = np.maximum(outcome.before.state.enrolment, outcome.state.enrolment)[changed].round(6)
    changed = changed[np.lexsort((-size, done[changed] != "open", done[changed] != "close"))]

    # Under the goal `reach`, a school is worth the students that it adds, which takes no solve.
    most = 0 if outcome.case.is_for_reach else outcome.study.settings.search.explain_actions
    if outcome.plan.designated:
        most = min(most, int(_PAIRS_WITH_FOLLOWERS / len(outcome.market.pair_site)))
    explained: dict[str, dict[str, Any]] = {ids[site]: {"action": done[site]} for site in changed}
    weighed = [site for site in changed.tolist() if not _only_hosts(outcome, site)][:most]
    partner = partners(outcome).tolist()
    worths = map_in_threads(
        lambda site: _worth(horizon, outcomes, site, partner[site]),
        weighed,
        lambda share: progress("Weighing each action", share),
    )
    for site, worth in zip(weighed, worths, strict=True):
        explained[ids[site]] |= worth

    room = outcome.seats - outcome.before.state.enrolment
    moves = move_table(outcome)
    position_of = pd.Index(ids).get_indexer
    loses_students = outcome.before.spans & ~outcome.spans != 0
    for site in changed[loses_students[changed] | (done[changed] == "close")]:
        own = moves[moves["from_site"] == ids[site]]
        entry = explained[ids[site]]
        entry["students_go_to"] = dict(zip(own["to_site"], own["students"], strict=True))
        if done[site] == "close":
            proposed = _receiving_schools(outcome, site, position_of(own["to_site"]), room)
            entry["proposed_receiving"] = [ids[host] for host in proposed]
    return explained


def _receiving_schools(outcome: Outcome, site: int, heirs: Ints, room: Floats) -> list[int]:
    """The schools to propose for a closed one's students, so that each of its levels has one.

    `heirs` and `room` are as in `_propose`.
    """
    share_following = outcome.study.settings.choice.receiving_share
    following = share_following * outcome.before.state.enrolment[site]
    proposed: list[int] = []
    unserved = outcome.before.spans[site]
    while len(fitting := heirs[outcome.spans[heirs] & unserved != 0]):
        # Likely schools that teach all the levels that are left come before any that teaches some.
        teaches_all = outcome.spans[fitting] & unserved == unserved
        fitting = fitting[teaches_all] if teaches_all[:_LIKELY_SCHOOLS].any() else fitting[:1]
        share = _share_of_levels(outcome, site, unserved & outcome.spans[fitting[0]])
        proposed += _propose(fitting, share * following, room)
        unserved &= ~outcome.spans[fitting[0]]
    return proposed


def _only_hosts(outcome: Outcome, site: int) -> bool:
    """Whether a school only takes on the levels of a merger, whose figures include that."""
    plan = outcome.plan
    if site not in plan.mergers.values() or site not in plan.levels or site in plan.moves:
        return False
    rest = plan.undone(site, outcome.study)
    return (rest.sizes, rest.levels) == (plan.sizes, plan.levels)


def _share_of_levels(outcome: Outcome, site: int, span: int) -> float:
    """The share of a school's students today who are in some levels."""
    students = outcome.before.state.level_enrolment[site]
    return float(ratio(students @ outcome.study.levels.within(span), students.sum(), 1.0))


def _worth(
    horizon: Horizon, outcomes: Sequence[Outcome], site: int, partner: int
) -> dict[str, Any]:
    """What the plan would be without its action at one site, and at any partner in a pair."""
    outcome = outcomes[-1]
    study = outcome.study
    accuracy = FINE if len(outcome.market.pair_site) > _MANY_PAIRS else EXACT
    without = []
    for own in outcomes:
        plan = own.plan
        for each in (site, partner):
            if each in plan.sizes:
                plan = plan.undone(each, study)
        if plan is own.plan:
            without.append(own)  # the action comes in a later year
        else:
            without.append(own.case.solve(plan, like=own, accuracy=accuracy))
    last = without[-1]
    change = last.metrics - outcome.metrics
    saving = change[metric.COST]
    lost = -change[metric.LOST_MINUTES]
    # Where both have one sign, money and minutes pull opposite ways.
    has_break_even = saving * lost > 0 and abs(lost) > _FELT
    by_trips, by_choice = cost_by_measure(outcome)
    by_trips_without, by_choice_without = cost_by_measure(last)
    broken = [each.rule for own in without for each in list_violations(study, own.problem, own)]
    return {
        "saving": saving,
        "cost_to_families": lost * (study.settings.objective.minute_value or 0),
        "cost_by_trips": by_trips - by_trips_without,
        "cost_by_choice": by_choice - by_choice_without,
        "displaced": -change[metric.DISPLACED],
        "break_even_minute_value": saving / lost if has_break_even else None,
        "undone": {
            "cost": saving,
            "mean_minutes": last.mean_minutes - outcome.mean_minutes,
            "above_capacity": above_capacity(last) - above_capacity(outcome),
            "objective": horizon.objective(without) - horizon.objective(outcomes),
            "rules_broken": list(dict.fromkeys(broken)),
        },
    }


def _propose(heirs: Ints, following: float, room: Floats) -> list[int]:
    """The likeliest school with room for all who would follow, or else the few that have some.

    Args:
        heirs: The schools that the closed school's students would choose, the likeliest first.
        following: How many would follow to designated schools.
        room: By site: its empty seats. Those taken come off it, so that none is promised twice.
    """
    likely = heirs[:_LIKELY_SCHOOLS]
    proposed = likely[room[likely] >= following][:1]
    if not len(proposed):
        roomy = likely[room[likely] >= 1]
        enough = np.searchsorted(np.cumsum(room[roomy]), following) + 1
        proposed = roomy[: min(enough, _MOST_RECEIVING)] if len(roomy) else likely[:1]
    for site in proposed:
        taken = min(max(room[site], 0), following)
        room[site] -= taken
        following -= taken
    return proposed.tolist()
