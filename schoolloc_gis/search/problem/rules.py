"""The rules that a plan must keep, each with its limit and its words.

`offenders.py` finds where each is broken, and `rule_rows.py` has their linear forms.
"""

import numpy as np

from schoolloc_gis.arrays import Floats
from schoolloc_gis.findings import Note
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem import offenders, rule_rows
from schoolloc_gis.search.problem.model import SOLVE_ERROR, TOLERANCE, Problem
from schoolloc_gis.search.problem.redrawing_rules import REDRAWING_RULES
from schoolloc_gis.search.problem.rule import Rule
from schoolloc_gis.search.problem.rule_rows import sum_row
from schoolloc_gis.search.problem.scoring import mixes_grades, uncovered
from schoolloc_gis.study.settings.schema import Scenario

_MINUTES_PER_SCHOOL = 10 / 3  # about how far one closure takes its zones past a limit on minutes
_ROUNDING_ERROR = 1e-12  # as a share of a limit on spending


def rules_in_force(problem: Problem) -> list[Rule]:
    """The rules that have a limit."""
    return [rule for rule in RULES if np.isfinite(problem.limit[rule.metric])]


def _small_school(problem: Problem) -> float:
    """The seats of the smallest type."""
    return float(problem.market.labels.capacity[1])


def _usual_change_cost(problem: Problem) -> float:
    costs = problem.option_metrics[:, :, metric.INVESTMENT]
    return float(np.median(costs[costs > 0])) if costs.any() else 1.0


def _most_investment(scenario: Scenario, today: Floats) -> float | None:
    if scenario.max_investment is None:
        return None
    return scenario.max_investment * (1 + _ROUNDING_ERROR)


def _plus(most: float | None, margin: float) -> float | None:
    return None if most is None else most + margin


def _no_limit(scenario: Scenario, today: Floats) -> None:
    return None


RULES = (
    Rule(
        "seats",
        metric.SEAT_SHORTFALL,
        limit=lambda scenario, today: TOLERANCE,
        broken=Note("broken_seats", "There are {excess:,.0f} seats too few."),
        school_worth=_small_school,
        rows=sum_row(metric.SEAT_SHORTFALL),
        rows_suffice=True,
    ),
    Rule(
        "stranded",
        metric.STRANDED,
        limit=lambda scenario, today: 0,
        broken=Note("broken_stranded", "Zones that reach no open school: {ids}."),
        offenders=offenders.stranded,
        offenders_are="zones",
        school_worth=lambda problem: _small_school(problem) / 10,
        rows=rule_rows.reach_rows,
        rows_suffice=True,
    ),
    Rule(
        "max_overfill",
        metric.OVERFILL,
        limit=lambda scenario, today: TOLERANCE,
        broken=Note("broken_max_overfill", "Schools that are too full: {ids}."),
        offenders=offenders.overfull,
        school_worth=_small_school,
    ),
    Rule(
        "max_closures",
        metric.CLOSURES,
        limit=lambda scenario, today: scenario.max_closures,
        broken=Note("broken_max_closures", "More than {most:,.0f} schools close: {ids}."),
        describe=lambda say, most: say.count(
            most, "At most {n} school closes.", "At most {n:,} schools close."
        ),
        offenders=offenders.adding_to(metric.CLOSURES),
        rows=sum_row(metric.CLOSURES),
        rows_suffice=True,
    ),
    Rule(
        "max_openings",
        metric.OPENINGS,
        limit=lambda scenario, today: scenario.max_openings,
        broken=Note("broken_max_openings", "More than {most:,.0f} schools open: {ids}."),
        describe=lambda say, most: say.count(
            most, "At most {n} school opens.", "At most {n:,} schools open."
        ),
        offenders=offenders.adding_to(metric.OPENINGS),
        rows=sum_row(metric.OPENINGS),
        rows_suffice=True,
    ),
    Rule(
        "school_within",
        metric.UNCOVERED,
        limit=lambda scenario, today: 0 if scenario.school_within else None,
        broken=Note("broken_school_within", "Zones with no school near enough: {ids}."),
        describe=lambda say, reach: say(
            "Every zone has a school within {minutes:g} minutes ({mode}).",
            minutes=reach["minutes"],
            mode=say.mode(reach["mode"]).lower(),
        ),
        offenders=lambda problem, score: uncovered(problem.cover, score.layout),
        offenders_are="zones",
        rows=lambda problem: rule_rows.cover_rows(problem, problem.cover),
        rows_suffice=True,
    ),
    Rule(
        "max_investment",
        metric.INVESTMENT,
        limit=_most_investment,
        broken=Note("broken_max_investment", "Changes cost {excess:,.0f} a year too much: {ids}."),
        describe=lambda say, most: say("Changes cost at most {sum} a year.", sum=say.money(most)),
        offenders=offenders.adding_to(metric.INVESTMENT),
        school_worth=_usual_change_cost,
        rows=sum_row(metric.INVESTMENT),
        rows_suffice=True,
    ),
    Rule(
        "max_added_minutes",
        metric.DELAY,
        limit=lambda scenario, today: None if scenario.max_added_minutes is None else TOLERANCE,
        broken=Note("broken_max_added_minutes", "Zones whose trips grow too much: {ids}."),
        describe=lambda say, most: say(
            "No zone's average trip grows by more than {minutes:g} minutes.", minutes=most
        ),
        offenders=offenders.delayed,
        offenders_are="zones",
        school_worth=lambda problem: _MINUTES_PER_SCHOOL,
    ),
    Rule(
        "max_added_over_limit",
        metric.OVER_LIMIT,
        limit=lambda scenario, today: _plus(
            scenario.max_added_over_limit, today[metric.OVER_LIMIT] + TOLERANCE
        ),
        broken=Note(
            "broken_max_added_over_limit",
            "{excess:,.1f} students too many pass their time limit or budget.",
        ),
        describe=lambda say, most: say(
            "At most {count:,.0f} more students pass their time limit or budget.", count=most
        ),
        school_worth=lambda problem: _small_school(problem) / 10,
    ),
    Rule(
        "spare_seats",
        metric.SPARE_SHORTFALL,
        limit=lambda scenario, today: TOLERANCE if scenario.spare_seats else None,
        broken=Note("broken_spare_seats", "There are {excess:,.0f} spare seats too few."),
        describe=lambda say, share: say(
            "At least {share:.1%} more seats than students.", share=share
        ),
        school_worth=_small_school,
        rows=sum_row(metric.SPARE_SHORTFALL),
        rows_suffice=True,
    ),
    Rule(
        "protect_rolls",
        metric.CUT_STUDENTS,
        limit=lambda scenario, today: 0 if scenario.protect_rolls else None,
        broken=Note(
            "broken_seats_for_rolls",
            "Schools cut below their students, or closed though the model misses most of them: "
            "{ids}.",
        ),
        describe=lambda say, _: say(
            "No school is cut below the students that it has today, nor while it takes in students "
            "or turns any away."
        ),
        offenders=offenders.adding_to(metric.CUT_STUDENTS),
        school_worth=_small_school,
        rows=sum_row(metric.CUT_STUDENTS),
        rows_suffice=True,
    ),
    # The rest of `protect_rolls`. It lowers the `max_enrolment` of a changed school.
    Rule(
        "protect_rolls",
        metric.OVERFILL,
        limit=lambda scenario, today: TOLERANCE,
        broken=Note(
            "broken_cut_in_demand",
            "Schools cut while they take in students or turn some away: {ids}.",
        ),
        offenders=offenders.cut_while_needed,
        school_worth=_small_school,
    ),
    Rule(
        "protect_rolls",
        metric.OVERFILL,
        limit=lambda scenario, today: TOLERANCE,
        broken=Note("broken_levels_without_room", "Schools that add levels with no room: {ids}."),
        offenders=offenders.adding_levels_without_room,
        school_worth=_small_school,
    ),
    Rule(
        "max_loss_minutes",
        metric.EXCESS_LOSS,
        limit=lambda scenario, today: None if scenario.max_loss_minutes is None else SOLVE_ERROR,
        broken=Note("broken_max_loss_minutes", "Zones that lose too much: {ids}."),
        describe=lambda say, most: say(
            "No zone's overall loss is worse than {minutes:g} more minutes on every trip.",
            minutes=most,
        ),
        offenders=offenders.losing_too_much,
        offenders_are="zones",
        school_worth=lambda problem: _MINUTES_PER_SCHOOL,
        rows=rule_rows.loss_rows,
    ),
    Rule(
        "max_displaced",
        metric.DISPLACED,
        limit=lambda scenario, today: _plus(scenario.max_displaced, SOLVE_ERROR),
        broken=Note("broken_max_displaced", "{excess:,.1f} students too many change school."),
        describe=lambda say, most: say("At most {count:,.0f} students change school.", count=most),
        school_worth=_small_school,
        rows=rule_rows.displaced_rows,
    ),
    Rule(
        "max_leaving",
        metric.DRIVEN_OUT,
        limit=lambda scenario, today: None if scenario.max_leaving is None else SOLVE_ERROR,
        broken=Note("broken_max_leaving", "Zones where too many students leave school: {ids}."),
        describe=lambda say, most: say(
            "In no zone do more than {share:.0%} of the students leave these schools.", share=most
        ),
        offenders=offenders.driven_out,
        offenders_are="zones",
        school_worth=lambda problem: _small_school(problem) / 30,
    ),
    Rule(
        "kind_within",
        metric.LAST_OF_KIND,
        limit=lambda scenario, today: None if scenario.kind_within is None else 0,
        broken=Note(
            "broken_kind_within", "Schools that close with none of their kind near: {ids}."
        ),
        describe=lambda say, most: say(
            "No school closes unless another of its kind stays within {minutes:g} minutes of its "
            "students.",
            minutes=most,
        ),
        offenders=lambda problem, score: uncovered(problem.school_limits.kinds, score.layout),
        rows=lambda problem: rule_rows.cover_rows(problem, problem.school_limits.kinds),
        rows_suffice=True,
    ),
    Rule(
        "max_burden",
        metric.EXCESS_BURDEN,
        limit=lambda scenario, today: None if scenario.max_burden is None else SOLVE_ERROR,
        broken=Note("broken_max_burden", "Closures that fall too much on one group: {ids}."),
        describe=lambda say, most: say(
            "No group's share of the closed schools' students is over {times:g} times its share "
            "of all students.",
            times=most,
        ),
        offenders=offenders.burdening,
        school_worth=lambda problem: _small_school(problem) / 10,
        rows=rule_rows.burden_rows,
    ),
    Rule(
        "max_multigrade",
        metric.MIXING,
        limit=lambda scenario, today: scenario.max_multigrade,
        broken=Note("broken_max_multigrade", "More than {most:,.0f} schools mix grades: {ids}."),
        describe=lambda say, most: say(
            "Schools with classes that mix grades: at most {count:,.0f}.", count=most
        ),
        offenders=mixes_grades,
    ),
    *REDRAWING_RULES,
    Rule(
        "max_reassigned",
        metric.REASSIGNED,
        limit=lambda scenario, today: _plus(scenario.max_reassigned, SOLVE_ERROR),
        broken=Note("broken_max_reassigned", "{excess:,.1f} students too many are reassigned."),
        describe=lambda say, most: say("At most {count:,.0f} students are reassigned.", count=most),
        school_worth=_small_school,
    ),
    Rule(
        "max_split_feeders",
        metric.SPLIT_FEEDERS,
        limit=lambda scenario, today: scenario.max_split_feeders,
        broken=Note(
            "broken_max_split_feeders", "More than {most:,.0f} schools feed two or more: {ids}."
        ),
        describe=lambda say, most: say(
            "Schools whose students part for the next level: at most {count:,.0f}.", count=most
        ),
        offenders=lambda problem, score: score.breaches.get("split_feeders", np.zeros(0, bool)),
    ),
    # No scenario sets the limits below. Trade-off curves and the breaking of ties do. To ask for
    # at least so many closures or openings, they limit what is kept or left unused.
    Rule("closures", metric.KEPT, _no_limit, rows=sum_row(metric.KEPT), rows_suffice=True),
    Rule("openings", metric.UNUSED, _no_limit, rows=sum_row(metric.UNUSED), rows_suffice=True),
    Rule(
        "budget",
        metric.COST,
        _no_limit,
        school_worth=lambda problem: problem.option_metrics[:, 1, metric.COST].mean() or 1,
        rows=sum_row(metric.COST),
    ),
    Rule("welfare", metric.LOST_MINUTES, _no_limit, school_worth=_small_school),
)
