"""What the command line says about a result and each of its plans."""

from collections.abc import Iterator
from typing import Any

from schoolloc_gis.console.plan_tables import Plans, plan_tables
from schoolloc_gis.console.text import counted, first_few
from schoolloc_gis.result import (
    Result,
    all_plans,
    has_no_advice,
    is_on_balance_curve,
    students_placed,
)


def result_warnings(result: Result) -> Iterator[str]:
    """A result's own warnings, and then the rules that its plans break."""
    for note in result.summary["warnings"]:
        yield note["text"]
    for name, plan in _plans_shown(result).items():
        yield from _breaches(result, name, plan)


def result_lines(result: Result) -> list[str]:
    """The plans side by side, remarks on them, and where the result is."""
    summary = result.summary
    plans = _plans_shown(result)
    lines = plan_tables(result, plans)
    for name, plan in plans.items():
        lines += _remarks(result, name, plan)
    if years := plans["baseline"].get("years"):
        lines.append(
            f"\nThe baseline is today. Plans are as in {years[-1]['year']}, but for the "
            "objective, which covers all years."
        )
    if summary.get("students_around_schools"):
        lines.append("\nWith no zones, each school's students are taken to live around it.")
    if count := len(summary["assumptions"]):
        lines.append(f"\nAssumptions made: {count}. The report and `schoolloc check` list them.")
    if result.folder:
        report = result.folder / "report.html"
        lines.append(f"Open {report}" if report.exists() else f"Results are in {result.folder}")
    return lines


def _plans_shown(result: Result) -> Plans:
    plans = result.summary["scenarios"]
    if not plans["baseline"].get("years"):
        return plans
    # A plan's cost is to be read beside that of today's schools in the same year.
    comparisons = result.summary["comparisons"]
    bases = {plan["compared_with"] for plan in plans.values()} & {*comparisons}
    unchanged = {name: comparisons[name] for name in sorted(bases)}
    return {"baseline": plans["baseline"]} | unchanged | plans


def _remarks(result: Result, name: str, plan: dict[str, Any]) -> Iterator[str]:
    """What the tables do not show about a plan."""
    if (count := plan.get("other_students_of_closed", 0)) >= 0.5:
        yield (
            f"The schools that {name} closes also teach at least "
            f"{counted(count, 'students')} whom the study does not count."
        )
    if remark := _search_remark(result, name, plan):
        yield remark
    if plan["goal"] == "reach" and plan["compared_with"] != name:
        yield (
            f"{name} brings {plan['newly_within_reach']:,.0f} students within reach, of "
            f"the {plan['out_of_reach']['before']:,.0f} who are out of it."
        )
    if robustness := plan.get("robustness"):
        share = robustness["admissible_share"]
        yield f"{name} keeps its rules in {share:.0%} of {robustness['draws']} draws."


def _breaches(result: Result, name: str, plan: dict[str, Any]) -> Iterator[str]:
    """The rules that a plan breaks, with what it only inherits from today's schools told apart."""
    is_today = plan["compared_with"] == name
    for rule in plan["rules_broken"]:
        if rule["rule"] == "fill" and is_on_balance_curve(result, name):
            continue
        broken = f"{name} breaks the rule {rule['rule']}. {rule['text']}"
        if is_today or not (rule.get("is_inherited") or rule.get("inherited_ids")):
            yield broken
        elif rule["is_inherited"]:
            yield (
                f"Today's schools break the rule {rule['rule']}, and {name} does not worsen that. "
                f"{rule['text']}"
            )
        else:
            yield f"{broken} Of these, no worse than today: {first_few(rule['inherited_ids'])}."
    if overfull := plan.get("still_overfull"):
        names = dict(result.layers["baseline_schools"][["id", "name"]].to_numpy())
        listed = first_few([names[id_] for id_ in overfull])
        yield f"Overfull today, and no fuller in {name}: {listed}."


def _search_remark(result: Result, name: str, plan: dict[str, Any]) -> str:
    """What to do about a search that was cut short, or how much better a plan could be."""
    search = plan.get("search", {})
    if has_no_advice(plan):
        remedy = "and let it finish"
        if search["stopped_by"] == "time limit":
            remedy = "with a longer --time-limit"
        return f"There is no advice yet for {name}: its search was cut short. Run again {remedy}."
    if search.get("gap") is None or search["proven_optimal"] or plan["goal"] == "paper":
        return ""
    if plan["goal"] == "stability":
        students = search["gap"] * students_placed(all_plans(result)[plan["compared_with"]])
        return f"No plan can beat {name} by more than {counted(students, 'students')} reassigned."
    if plan["goal"] == "balance":
        return f"No plan can beat {name} by more than {search['gap']:.2f} in its score of balance."
    if plan["goal"] == "reach":
        share = search["gap_of_gain"]
        return "" if share is None else f"No plan can reach over {share:.1%} more than {name}."
    remark = f"No plan can beat {name} by more than {search['gap']:.2%} of today's cost"
    if search.get("gap_of_gain") is None or search["gap_of_gain"] > 1:
        return f"{remark}."
    return f"{remark}: the best gains at most {search['gap_of_gain']:.1%} more than it does."
