"""What a plan's summary says of the rules that it breaks, or is let off."""

from typing import Any

import numpy as np

from schoolloc_gis.analysis.impact import impact_rows
from schoolloc_gis.analysis.moves import trace_movement
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.diagnosis import Violation, inherited_rules, list_violations
from schoolloc_gis.search.problem.boundary_rules import with_boundaries_scored
from schoolloc_gis.search.problem.safeguards import UNNOTICED
from schoolloc_gis.search.problem.scoring import score_state
from schoolloc_gis.study.site_options import chosen


def broken_rules(outcome: Outcome) -> list[dict[str, Any]]:
    """Each rule that a plan breaks, and whether today's schools break it as badly."""
    study = outcome.study
    violations = list_violations(study, outcome.problem, outcome)
    if not violations:
        return []
    problem = outcome.problem
    today = score_state(problem, problem.today, outcome.before.state)
    if rules := outcome.case.boundary_rules:
        today = with_boundaries_scored(problem, rules, today, problem.market.demand.today_flows)
    inherited = inherited_rules(study, problem, outcome, today)
    return [
        {
            "rule": violation.rule,
            "ids": violation.ids,
            "is_inherited": violation.note.key in inherited
            and inherited[violation.note.key] == violation.ids,
            "inherited_ids": inherited.get(violation.note.key, []),
            **violation.note.as_json(),
            **_breach_figures(outcome, violation),
        }
        for violation in violations
    ]


def _breach_figures(outcome: Outcome, violation: Violation) -> dict[str, Any]:
    """What a reader needs to judge a breach: how full each school is, or which groups bear it."""
    study = outcome.study
    if violation.rule == "max_overfill":
        position = {id_: site for site, id_ in enumerate(study.sites.ids)}
        columns = {
            "enrolment": outcome.state.enrolment,
            "capacity": outcome.seats,
            "enrolment_before": outcome.before.state.enrolment,
        }
        schools = {
            id_: {key: values[position[id_]] for key, values in columns.items()}
            for id_ in violation.ids
        }
        return {"schools": schools}
    if violation.rule != "max_burden":
        return {}
    rows = impact_rows(outcome, trace_movement(outcome))
    most = outcome.case.scenario.max_burden
    groups = [
        {key: row[key] for key in ("group", "source", "burden")}
        for row in rows
        if round(row["burden"], 9) > most and row["source"] != "level"
    ]
    return {"groups": sorted(groups, key=lambda group: -group["burden"])}


def still_overfull(outcome: Outcome) -> list[str]:
    """The schools that are overfull today and stay so, which `protect_rolls` lets pass."""
    if not outcome.case.scenario.protect_rolls:
        return []
    most_fill = 1 + outcome.study.settings.objective.max_overfill
    was_overfull = outcome.before.state.enrolment > most_fill * outcome.before.seats + UNNOTICED
    is_overfull = outcome.state.enrolment > most_fill * outcome.seats + UNNOTICED
    is_no_fuller = outcome.state.enrolment <= chosen(
        outcome.problem.school_limits.overfull_from, outcome.layout
    )
    ids = np.array(outcome.study.sites.ids, object)
    return ids[was_overfull & is_overfull & is_no_fuller].tolist()
