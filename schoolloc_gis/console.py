"""What the command line shows: progress and messages on stderr, results on stdout."""

import json
import logging
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import typer

from schoolloc_gis.errors import SchoollocError, describe_failure
from schoolloc_gis.result import (
    Backtest,
    Calibration,
    Check,
    Forecast,
    Result,
    all_plans,
    changes_schools,
    has_no_advice,
    ignores_money,
    is_on_balance_curve,
    redraws,
    students_placed,
)

CANCELLED = 130
_IDS_NAMED = 12
_SPAN_CHANGES = ("pair", "drop_levels", "add_levels", "change_levels")


def keep_libraries_off_stdout() -> None:
    """Leave stdout to Python alone. HiGHS prints stray lines there, which would spoil JSON."""
    stream = sys.__stdout__
    if stream is None or stream is not sys.stdout:
        return
    stream.flush()
    sys.stdout = os.fdopen(os.dup(1), "w", buffering=1, encoding=stream.encoding)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.close(nowhere)


class Console(logging.Handler):
    """Reports in one of the styles `bar`, `plain`, `json` and `none`. Also shows our log."""

    def __init__(self, style: str, cleanup: ExitStack) -> None:
        super().__init__(logging.WARNING)
        self.style = ("bar" if sys.stderr.isatty() else "plain") if style == "auto" else style
        self._last = ("", -1.0)
        self._bar = None
        if self.style == "bar":
            from rich import console, progress

            columns = (
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TimeElapsedColumn(),
            )
            self._bar = progress.Progress(
                *columns,
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("Starting", total=None)
            cleanup.callback(self._bar.stop)

    def progress(self, step: str, done: float) -> None:
        """See `Progress`."""
        is_new = step != self._last[0]
        if not is_new and done < self._last[1] + 0.01:
            return
        self._last = step, done
        if self._bar:
            self._bar.start()
            self._bar.update(self._task, description=step, total=1, completed=done)
        elif self.style == "json":
            self.event("progress", step=step, done=round(done, 3))
        elif self.style == "plain" and is_new:
            typer.echo(f"{step}...", err=True)

    def tell(self, kind: str, message: str) -> None:
        """Show a warning or an error."""
        self._pause()
        if self.style == "json":
            self.event(kind, message=message)
        else:
            typer.echo(f"{kind.capitalize()}: {message}", err=True)

    def emit(self, record: logging.LogRecord) -> None:
        """Show a log record as a warning."""
        self.tell("warning", record.getMessage())

    def print(self, *lines: str) -> None:
        """Show a command's answer."""
        self._pause()
        typer.echo("\n".join(lines))

    def warn(self, warnings: Iterable[str]) -> None:
        """Show warnings."""
        for warning in warnings:
            self.tell("warning", warning)

    def show(self, result: Result) -> None:
        """Show a result's warnings, its plans side by side, and where it is."""
        summary = result.summary
        self.warn(note["text"] for note in summary["warnings"])
        plans = summary["scenarios"]
        years = summary["scenarios"]["baseline"].get("years")
        if years:  # a plan's cost is to be read beside that of today's schools in the same year
            bases = {plan["compared_with"] for plan in plans.values()} & {*summary["comparisons"]}
            today = {name: summary["comparisons"][name] for name in sorted(bases)}
            plans = {"baseline": plans["baseline"]} | today | plans
        for name, plan in plans.items():
            self.warn(_breaches(result, name, plan))
        lines = _plan_tables(result, plans)
        if classes := _class_rows(result, plans):
            lines += ["", *_aligned(classes)]
        for name, plan in plans.items():
            if (count := plan.get("other_students_of_closed", 0)) >= 0.5:
                lines.append(
                    f"The schools that {name} closes also teach at least "
                    f"{_counted(count, 'students')} whom the study does not count."
                )
            if remark := _search_remark(result, name, plan):
                lines.append(remark)
            if plan["goal"] == "reach" and plan["compared_with"] != name:
                lines.append(
                    f"{name} brings {plan['newly_within_reach']:,.0f} students within reach, of "
                    f"the {plan['out_of_reach']['before']:,.0f} who are out of it."
                )
            if doubt := plan.get("robustness"):
                share = doubt["admissible_share"]
                draws = doubt["draws"]
                lines.append(f"{name} keeps its rules in {share:.0%} of {draws} draws.")
        if years:
            lines.append(
                f"\nThe baseline is today. Plans are as in {years[-1]['year']}, but for the "
                "objective, which covers all years."
            )
        if summary.get("students_around_schools"):
            lines.append("\nWith no zones, each school's students are taken to live around it.")
        if count := len(summary["assumptions"]):
            lines.append(
                f"\nAssumptions made: {count}. The report and `schoolloc check` list them."
            )
        if result.folder:
            report = result.folder / "report.html"
            lines.append(f"Open {report}" if report.exists() else f"Results are in {result.folder}")
        self.print(*lines)

    def show_check(self, check: Check) -> None:
        """Show all that a check found but its problems."""
        for title, notes in (("Warnings", check.warnings), ("Assumed", check.assumptions)):
            if notes:
                self.print(f"{title}:", *(f"- {note}" for note in notes), "")
        if check.totals:
            totals = {key: _counted(value, key) for key, value in check.totals.items()}
            self.print(
                "{students} in {zones}; {seats} in {schools}; {sites} in all.".format(**totals),
                f"A plan may touch {check.unlocked_schools:,} of the {totals['schools']}.",
                "No problems found.",
            )

    def show_calibration(self, calibration: Calibration, scores: list[str]) -> None:
        """Show the estimates, how well they fit, and what they leave open."""
        fit = calibration.fit
        self.warn(fit["warnings"])
        self.print(
            *scores,
            "",
            *fit["notes"],
            "",
            f"The fitted study is {Path(str(calibration.folder), 'study.toml')}",
        )

    def show_backtest(self, backtest: Backtest) -> None:
        """Show the model beside the simple rules."""
        self.warn(backtest.warnings)
        rows: list[Sequence[str]] = [("", "model", "no change", "nearest school", "old shares")]
        for name, scores in backtest.scores.items():
            for measure, spec in (
                ("overlap", ".3f"),
                ("mean_error", ".1f"),
                ("correlation", ".2f"),
            ):
                if measure in scores:
                    title = f"{name} ({scores.get('zones', scores.get('schools')):,}): {measure}"
                    cells = [
                        "-" if v is None else format(v, spec) for v in scores[measure].values()
                    ]
                    rows.append((title.replace("_", " "), *cells))
        self.print(
            *_aligned(rows), f"\nThe figures are in {Path(str(backtest.folder), 'backtest.json')}"
        )

    def show_forecast(self, forecast: Forecast) -> None:
        """Show the area's totals, and how the forecast did on the history."""
        summary = forecast.summary
        self.warn(summary["warnings"])
        totals = [
            (
                str(row["year"]),
                *(f"{row[key]:,.0f}" if key in row else "" for key in ("students", "low", "high")),
            )
            for row in (summary["counted"][-1], *summary["totals"])
        ]
        lines = [
            *summary["assumptions"],
            "",
            *_aligned([("year", "students", "low", "high"), *totals]),
        ]
        if tried := [
            (
                str(row["years_ahead"]),
                *(f"{row[key]:.1%}" for key in ("error", "no_change_error", "range_held")),
            )
            for row in summary["accuracy"]
            if row["forecasts"]
        ]:
            lines += ["", f"On your history, the range should hold {summary['coverage']:.0%}."]
            lines += _aligned([("years ahead", "error", "with no change", "range held"), *tried])
        self.print(*lines, f"\nThe forecast is {Path(str(forecast.folder), 'forecast.csv')}")

    def _pause(self) -> None:
        if self._bar:
            self._bar.stop()

    def event(self, event: str, **content: Any) -> None:
        """Write one JSON line."""
        typer.echo(json.dumps({"event": event, **content}), err=True)


def _plan_tables(result: Result, plans: dict[str, dict[str, Any]]) -> list[str]:
    """The plans side by side: by their schools and cost, and any that redraw by boundaries."""
    rivals = {name for name, plan in plans.items() if plan["compared_with"] != name}
    zoned = {name for name in rivals if redraws(plans[name]) or ignores_money(plans[name])}
    costed = {
        name for name in rivals if changes_schools(plans[name]) or not ignores_money(plans[name])
    }
    tables: list[tuple[set[str], Sequence[str], Any]] = []
    headings: Sequence[str]
    if costed or not zoned:
        headings = ("schools", "closed", "yearly cost", "minutes", "displaced", "objective")
        tables.append((costed, headings, _cost_cells))
    if zoned:
        headings = ("reassigned", "zones changed", "emptiest", "fullest", "of", "split", "minutes")
        tables.append((zoned, headings, _boundary_cells))
    lines = []
    for names, headings, cells in tables:
        shown = {name: plan for name, plan in plans.items() if name in names or name not in rivals}
        rows = [
            (name, *(["-"] * len(headings) if has_no_advice(plan) else cells(plan)))
            for name, plan in shown.items()
        ]
        heading, *aligned = _aligned([("scenario", *headings), *rows])
        standings = [_standing(result, name, plan) for name, plan in shown.items()]
        lines += ["", heading, *map(str.__add__, aligned, standings)]
    return lines[1:]


def _cost_cells(plan: dict[str, Any]) -> list[str]:
    return [
        str(plan["open_schools"]),
        str(plan["actions"]["close"]),
        f"{plan['cost']:,.0f}",
        f"{plan['mean_minutes']:.1f}",
        f"{plan['displaced']:,.0f}",
        f"{round(plan['objective'], 4) + 0.0:.4f}",
    ]


def _boundary_cells(plan: dict[str, Any]) -> list[str]:
    own = plan["boundaries"]
    return [
        f"{plan['reassigned']:,.0f}",
        f"{own['zones_changed']:,}",
        *("-" if own[end] is None else f"{own[end]:.0%}" for end in ("least_fill", "most_fill")),
        str(own["schools_counted"]),
        str(len(own["split_feeders"])) if own["feeders"] else "-",
        f"{plan['mean_minutes']:.1f}",
    ]


def _class_rows(result: Result, plans: dict[str, dict[str, Any]]) -> list[Sequence[str]]:
    """A table of what plans do to levels and classes, if the study has anything to put in it."""
    has_levels = "levels" in result.summary
    shown = {name: plan for name, plan in plans.items() if not has_no_advice(plan)}
    columns = {}
    if has_levels:
        columns["levels changed"] = [
            sum(plan["actions"][action] for action in _SPAN_CHANGES) for plan in shown.values()
        ]
    if has_levels or any(plan.get("multigrade") for plan in shown.values()):
        columns["multigrade schools"] = [plan["multigrade"] for plan in shown.values()]
        columns["multigrade students"] = [plan["multigrade_students"] for plan in shown.values()]
    if any("classes" in plan["costs"] for plan in shown.values()):
        columns["cost of part-empty classes"] = [
            plan["costs"]["classes"] for plan in shown.values()
        ]
    if not columns:
        return []
    cells = ([f"{value:,.0f}" for value in column] for column in columns.values())
    return [("scenario", *columns), *zip(shown, *cells, strict=True)]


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
            yield f"{broken} Of these, no worse than today: {_first_few(rule['inherited_ids'])}."
    if overfull := plan.get("still_overfull"):
        names = dict(result.layers["baseline_schools"][["id", "name"]].to_numpy())
        listed = _first_few([names[id_] for id_ in overfull])
        yield f"Overfull today, and no fuller in {name}: {listed}."


def _first_few(ids: Sequence[str]) -> str:
    named = ", ".join(ids[:_IDS_NAMED])
    return named if len(ids) <= _IDS_NAMED else f"{named} and {len(ids) - _IDS_NAMED:,} more"


def _standing(result: Result, name: str, plan: dict[str, Any]) -> str:
    """What follows a plan's row in the table."""
    if has_no_advice(plan):
        return "  (no advice yet)"
    broken = {rule["rule"] for rule in plan["rules_broken"]}
    if broken == {"fill"} and is_on_balance_curve(result, name):
        return "  (tries another fill)"
    if not plan["admissible"]:
        return "  (not admissible)"
    if plan.get("search", {}).get("proven_optimal"):
        return "  (proven best)"
    return ""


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
        return f"No plan can beat {name} by more than {_counted(students, 'students')} reassigned."
    if plan["goal"] == "balance":
        return f"No plan can beat {name} by more than {search['gap']:.2f} in its score of balance."
    if plan["goal"] == "reach":
        share = search["gap_of_gain"]
        return "" if share is None else f"No plan can reach over {share:.1%} more than {name}."
    remark = f"No plan can beat {name} by more than {search['gap']:.2%} of today's cost"
    if search.get("gap_of_gain") is None or search["gap_of_gain"] > 1:
        return f"{remark}."
    return f"{remark}: the best gains at most {search['gap_of_gain']:.1%} more than it does."


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]


def _counted(number: float, plural: str) -> str:
    return f"{number:,.0f} {plural.removesuffix('s') if round(number) == 1 else plural}"


@contextmanager
def reporting(style: str = "auto") -> Iterator[Console]:
    """Run a command, and turn whatever ends it into a message and an exit code."""
    with ExitStack() as cleanup:
        console = Console(style, cleanup)
        log = logging.getLogger("schoolloc_gis")
        log.addHandler(console)
        cleanup.callback(log.removeHandler, console)
        try:
            yield console
        except SchoollocError as error:
            console.tell("error", str(error))
            raise typer.Exit(error.exit_code) from None
        except KeyboardInterrupt as interrupt:
            console.tell("cancelled", str(interrupt) or "Nothing was written.")
            raise typer.Exit(CANCELLED) from None
        except typer.Exit:
            raise
        except Exception as error:  # noqa: BLE001
            console.tell("error", describe_failure(error))
            raise typer.Exit(1) from None
