"""What a plan must keep. Each rule stands here whole: its limit, its linear form and its words."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, any_in_row
from schoolloc_gis.findings import Note, Speaker, listing
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem import rule_rows
from schoolloc_gis.search.problem.linear import Rows
from schoolloc_gis.search.problem.model import SOLVE_ERROR, TOLERANCE, Problem
from schoolloc_gis.search.problem.rule_rows import sum_row
from schoolloc_gis.search.problem.safeguards import cut_in_demand
from schoolloc_gis.search.problem.scoring import Score, mixes_grades, uncovered, zone_losses
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import chosen

_MINUTES_PER_SCHOOL = 10 / 3  # about how far one closure takes its zones past a limit on minutes


@dataclass(frozen=True)
class Rule:
    """An upper limit on one metric.

    Rules that share a metric have the same limit, and their offenders tell which one is broken.

    Attributes:
        key: Its name in study files and results.
        metric: What it limits.
        limit: Gives the limit, from a scenario and today's metrics. None is no limit.
        broken: What to say of a plan that breaks it. It may use the fields excess, most and ids.
        describe: Gives the rule in a sentence, from its value in the scenario.
        offenders: Gives the sites or zones at which a plan breaks it, as a mask.
        offenders_are: Whether that mask is by site or by zone.
        school_worth: Gives about how much of the metric one small school accounts for. It sets the
            penalty at which a search may break the rule on its way.
        rows: Gives linear constraints, each with an upper limit only, that every plan which keeps
            the rule obeys. The lower bound leaves out a rule with none, and says so.
        rows_suffice: Whether every plan that obeys the rows keeps the rule, whoever attends where.
    """

    key: str
    metric: int
    limit: Callable[[Scenario, Floats], float | None]
    broken: Note | None = None
    describe: Callable[[Speaker, Any], str] | None = None
    offenders: Callable[[Problem, Score], Bools] | None = None
    offenders_are: Literal["zones", "sites"] = "sites"
    school_worth: Callable[[Problem], float] = lambda problem: 1.0
    rows: Callable[[Problem], Rows] | None = None
    rows_suffice: bool = False


def rules_in_force(problem: Problem) -> list[Rule]:
    """The rules that have a limit."""
    return [rule for rule in RULES if np.isfinite(problem.limit[rule.metric])]


def _adding_to(which: int) -> Callable[[Problem, Score], Bools]:
    """The offenders are the sites whose option adds to a metric."""
    return lambda problem, score: chosen(problem.option_metrics, score.layout)[:, which] > 0


def _stranded(problem: Problem, score: Score) -> Bools:
    return np.isnan(score.state.zone_minutes) & problem.zone_limits.needs_school


def _overfull(problem: Problem, score: Score) -> Bools:
    most = np.maximum(problem.max_enrolment, problem.school_limits.overfull_from)
    return score.state.enrolment > chosen(most, score.layout)


def _adds_levels(problem: Problem, score: Score) -> Bools:
    span = problem.market.schools.span
    return chosen(span, score.layout) & ~chosen(span, problem.today) != 0


def _driven_out(problem: Problem, score: Score) -> Bools:
    attending = (problem.market.students * score.state.welfare.attending).sum(axis=1)
    return attending < problem.zone_limits.min_attending


def _burdening(problem: Problem, score: Score) -> Bools:
    """The closed schools that add to a group which is past its limit."""
    burden = problem.school_limits.burden
    is_closed = score.layout == 0
    is_past_limit = burden[is_closed].sum(axis=0) > 0
    return is_closed & any_in_row(burden[:, is_past_limit] > 0)


def _delayed(problem: Problem, score: Score) -> Bools:
    most = problem.zone_limits.max_minutes
    return score.state.zone_minutes > most + TOLERANCE / len(most)


def _losing_too_much(problem: Problem, score: Score) -> Bools:
    return zone_losses(problem, score.state) > problem.zone_limits.max_loss


def _small_school(problem: Problem) -> float:
    """The seats of the smallest type."""
    return float(problem.market.labels.capacity[1])


def _usual_change_cost(problem: Problem) -> float:
    costs = problem.option_metrics[:, :, metric.INVESTMENT]
    return float(np.median(costs[costs > 0])) if costs.any() else 1.0


def _most_investment(scenario: Scenario, today: Floats) -> float | None:
    if scenario.max_investment is None:
        return None
    return scenario.max_investment * (1 + 1e-12)


def _plus(most: float | None, margin: float) -> float | None:
    return None if most is None else most + margin


def _no_limit(scenario: Scenario, today: Floats) -> None:
    return None


def _boundary_rule(
    key: str,
    broken: Note,
    describe: Callable[[Speaker, Any], str] | None = None,
    offenders_are: Literal["zones", "sites"] = "sites",
) -> Rule:
    """A rule that `boundary_rules.py` checks, and reports under the key of its note."""
    return Rule(
        key,
        metric.BOUNDARY_BREACHES,
        limit=lambda scenario, today: 0 if scenario.redraw else None,
        broken=broken,
        describe=describe,
        offenders=lambda problem, score: score.breaches.get(broken.key, np.zeros(0, bool)),
        offenders_are=offenders_are,
    )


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
        offenders=_stranded,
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
        offenders=_overfull,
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
        offenders=_adding_to(metric.CLOSURES),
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
        offenders=_adding_to(metric.OPENINGS),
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
        offenders=_adding_to(metric.INVESTMENT),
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
        offenders=_delayed,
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
        offenders=_adding_to(metric.CUT_STUDENTS),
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
        offenders=lambda problem, score: (
            cut_in_demand(problem, score) & ~_adds_levels(problem, score)
        ),
        school_worth=_small_school,
    ),
    Rule(
        "protect_rolls",
        metric.OVERFILL,
        limit=lambda scenario, today: TOLERANCE,
        broken=Note("broken_levels_without_room", "Schools that add levels with no room: {ids}."),
        offenders=lambda problem, score: (
            cut_in_demand(problem, score) & _adds_levels(problem, score)
        ),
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
        offenders=_losing_too_much,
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
        offenders=_driven_out,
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
        offenders=_burdening,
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
    _boundary_rule(
        "redraw",
        Note("broken_pieces", "Boundaries in too many pieces, or without their school: {ids}."),
        lambda say, _: say(
            "Boundaries are drawn anew. Each holds its school, and is in one piece or no more "
            "pieces than today."
        ),
    ),
    _boundary_rule(
        "redraw",
        Note("broken_not_redrawn", "Zones that leave or join a school that is not redrawn: {ids}."),
        offenders_are="zones",
    ),
    _boundary_rule(
        "neighbourhood",
        Note("broken_neighbourhood", "Zones of neighbourhoods that are split: {ids}."),
        offenders_are="zones",
    ),
    _boundary_rule(
        "fill",
        Note("broken_fill", "Schools that are too full or too empty: {ids}."),
        lambda say, fill: say(
            "Each redrawn school is {least:.0%} to {most:.0%} full.", least=fill[0], most=fill[1]
        ),
    ),
    _boundary_rule(
        "max_need_gap",
        Note("broken_max_need_gap", "Schools whose share of a need strays too far: {ids}."),
        lambda say, most: say(
            "Each redrawn school's share of a need is within {points:g} points of the district's.",
            points=round(100 * most, 1),
        ),
    ),
    _boundary_rule(
        "keep_walkers",
        Note("broken_keep_walkers", "Zones that leave a school that they can walk to: {ids}."),
        lambda say, most: say(
            "Zones within {minutes:g} minutes' walk of their school stay with it.", minutes=most
        ),
        "zones",
    ),
    _boundary_rule(
        "locked_zones",
        Note("broken_locked_zones", "Locked zones that change school: {ids}."),
        lambda say, ids: say("These zones stay with their school: {ids}.", ids=listing(ids)),
        "zones",
    ),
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
