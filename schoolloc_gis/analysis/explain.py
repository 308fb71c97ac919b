"""Why each action is in a plan: what undoing it alone would do, and where students go."""

from typing import Any

import numpy as np
import pandas as pd

from schoolloc_gis.analysis.moves import move_table
from schoolloc_gis.analysis.tables import actions
from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice.newton import EXACT, FINE
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.progress import Progress, silent
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.diagnosis import list_violations
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.scoring import score_layout

_MANY_PAIRS = 100_000
_LIKELY_SCHOOLS = 4
_MOST_RECEIVING = 3
_FELT = 1.0  # minutes, summed over all students


def above_capacity(outcome: Outcome) -> float:
    """The students for whom their school has no seat."""
    return float(np.maximum(outcome.score.state.enrolment - outcome.seats, 0).sum())


def explain_actions(
    outcome: Outcome, most: int, progress: Progress = silent
) -> dict[str, dict[str, Any]]:
    """By site id: the action, what it is worth, and where a closed school's students go.

    Its worth is what undoing it alone would change. That is worked out for the first `most`
    actions: closures, then openings, largest first.
    """
    study = outcome.case.study
    problem = outcome.case.problem
    # Actions are weighed with families choosing freely, with the action and without.
    free = outcome if outcome.assigned is None else outcome.case.outcome(outcome.score.layout)
    score = free.score
    done = actions(outcome)
    changed = np.flatnonzero(score.layout != problem.today)
    size = np.maximum(outcome.before.score.state.enrolment, score.state.enrolment)
    changed = changed[
        np.lexsort((-size[changed].round(6), done[changed] != "open", done[changed] != "close"))
    ]

    accuracy = FINE if len(problem.market.pair_site) > _MANY_PAIRS else EXACT

    def undo(site: int) -> dict[str, Any]:
        layout = np.where(np.arange(len(done)) == site, problem.today, score.layout)
        undone = score_layout(problem, layout, pressure=score.state.pressure, accuracy=accuracy)
        change = undone.metrics - score.metrics
        saving = change[metric.COST]
        lost = -change[metric.LOST_MINUTES]
        return {
            "saving": saving,
            "cost_to_families": lost * (study.settings.objective.minute_value or 0),
            "displaced": -change[metric.DISPLACED],
            # Where both have one sign, money and minutes pull opposite ways.
            "break_even_minute_value": saving / lost
            if saving * lost > 0 and abs(lost) > _FELT
            else None,
            "undone": {
                "cost": saving,
                "mean_minutes": undone.mean_minutes - score.mean_minutes,
                "above_capacity": above_capacity(Outcome(outcome.case, undone))
                - above_capacity(free),
                "objective": undone.objective - score.objective,
                "rules_broken": [each.rule for each in list_violations(study, problem, undone)],
            },
        }

    explained: dict[str, dict[str, Any]] = {
        study.sites.ids[site]: {"action": done[site]} for site in changed
    }
    for site, undone in zip(
        changed,
        map_in_threads(undo, changed[:most], lambda done: progress("Weighing each action", done)),
        strict=False,
    ):
        explained[study.sites.ids[site]] |= undone
    closed = changed[done[changed] == "close"]
    room = outcome.seats - outcome.before.score.state.enrolment
    moves = move_table(outcome)
    ids = pd.Index(study.sites.ids)
    for site in closed:
        own = moves[moves["from_site"] == ids[site]]
        heirs = ids.get_indexer(own["to_site"])
        following = (
            study.settings.choice.receiving_share * outcome.before.score.state.enrolment[site]
        )
        explained[study.sites.ids[site]] |= {
            "students_go_to": dict(zip(own["to_site"], own["students"], strict=True)),
            "proposed_receiving": [study.sites.ids[j] for j in _propose(heirs, following, room)],
        }
    return explained


def _propose(heirs: Ints, following: float, room: Floats) -> list[int]:
    """The likeliest school with room for all who would follow, or else the few that have some.

    What they would take comes off `room`, so that no seat is promised twice.
    """
    likely = heirs[:_LIKELY_SCHOOLS]
    proposed = likely[room[likely] >= following][:1] if len(likely) else likely
    if not len(proposed):
        roomy = likely[room[likely] >= 1]
        enough = np.searchsorted(np.cumsum(room[roomy]), following) + 1
        proposed = roomy[: min(enough, _MOST_RECEIVING)] if len(roomy) else likely[:1]
    for site in proposed:
        taken = min(max(room[site], 0), following)
        room[site] = room[site] - taken
        following = following - taken
    return proposed.tolist()
