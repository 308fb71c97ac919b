"""What a command found, in memory. A result folder holds the same."""

from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import folium
    import pandas as pd

FORMAT_VERSION = 2
MOST_DRAWN_ZONES = 5_000
_NAMES_IN_REPR = 6
# The keys of an explanation, and of its part `undone`, that the layer of schools has as columns.
ACTION_FIGURES = (
    "saving",
    "cost_to_families",
    "cost_by_trips",
    "cost_by_choice",
    "displaced",
    "break_even_minute_value",
)
UNDONE_FIGURES = ("cost", "mean_minutes", "above_capacity")


@dataclass(frozen=True, kw_only=True)
class Action:
    """What a plan does at one site. A figure that the result does not have is None.

    Attributes:
        id: The site's id.
        name: Its name, or its id if it has none.
        action: `close`, `open`, `grow`, `shrink`, `drop_levels`, `add_levels`, `change_levels`
            or `pair`.
        year: The year of the change, in a study with years.
        capacity_before: Its seats without the plan.
        capacity: Its seats with the plan.
        enrolment_before: Its modelled students without the plan.
        enrolment: Its modelled students with the plan.
        levels_before: Its levels without the plan, in a study with levels.
        levels: Its levels with the plan.
        saving: What this action saves a year, with the rest of the plan unchanged. The two schools
            of a pair are weighed together, and only one of them has the figure.
        cost_to_families: What it costs families a year, weighed in the same way.
    """

    id: str
    name: str
    action: str
    year: int | None
    capacity_before: float
    capacity: float
    enrolment_before: float
    enrolment: float
    levels_before: str | None
    levels: str | None
    saving: float | None
    cost_to_families: float | None


@dataclass(frozen=True, kw_only=True)
class Impact:
    """How a plan falls on one group of students. A figure that does not apply is None.

    Attributes:
        group: The group's name, or `everyone`.
        source: What makes it a group: `everyone`, `group`, `level`, `need`, `share` or `category`.
        students: Its students.
        schools: Today's schools that teach any of them.
        schools_closed: How many of those the plan closes.
        displaced: Its students who change school.
        added_minutes: What the plan adds to their average trip, one way.
        welfare_change: Their average gain, in minutes on every trip. A loss is negative.
        burden: The group's share of the closed schools' students, over its share of all students.
    """

    group: str
    source: str
    students: float
    schools: int
    schools_closed: int
    displaced: float
    added_minutes: float | None
    welfare_change: float | None
    burden: float | None


@dataclass(frozen=True, kw_only=True)
class PlanSummary:
    """One plan's main figures. Sums are yearly, in the study's currency, and for its last year.

    Attributes:
        name: The scenario's name, or `baseline` for today's schools.
        compared_with: The name of the plan against which changes are counted.
        admissible: Whether it keeps all its rules.
        cut_short: Whether a time limit or Ctrl-C ended its search. A better plan may then be near.
        objective: Its score under its goal. Lower is better, and changing nothing scores 0.
        open_schools: How many schools it has.
        cost: What the planner pays, the changes included.
        saving: How much less that is than without the plan.
        cost_to_families: The worth of what families lose. A gain is negative.
        mean_minutes: The average trip, one way.
        displaced: The students who change school.
        actions: Its changes to schools, in the order in which the report lists them.
        impacts: How it falls on each group. It is empty if the stored result has no such figures.
    """

    name: str
    compared_with: str
    admissible: bool
    cut_short: bool
    objective: float
    open_schools: int
    cost: float
    saving: float
    cost_to_families: float | None
    mean_minutes: float | None
    displaced: float | None
    actions: tuple[Action, ...] = field(repr=False)
    impacts: tuple[Impact, ...] = field(repr=False)


@dataclass(frozen=True)
class Result:
    """The outcome of `evaluate`, `run` and the like. In a notebook it shows itself as a table.

    Attributes:
        summary: The content of summary.json.
        layers: The layers of results.gpkg by name, such as `baseline_schools`: GeoDataFrames, or
            plain DataFrames in a study with no coordinates.
        folder: Where the result was written, if it was.
    """

    summary: dict[str, Any]
    layers: dict[str, "pd.DataFrame"] = field(repr=False)
    folder: Path | None = None

    @property
    def plans(self) -> dict[str, PlanSummary]:
        """Each plan by name: `baseline`, the scenarios, and the plans that they are set beside."""
        return _notebook("records").list_plans(self)

    @property
    def table(self) -> "pd.DataFrame":
        """The figures of `plans` as a frame, with a row for each `scenario`."""
        return _notebook("records").plan_frame(self)

    @property
    def actions(self) -> "pd.DataFrame":
        """The actions of all plans as a frame: `scenario`, and the attributes of an `Action`."""
        return _notebook("records").action_frame(self)

    @property
    def impacts(self) -> "pd.DataFrame":
        """The impacts of all plans as a frame: `scenario`, and the attributes of an `Impact`."""
        return _notebook("records").impact_frame(self)

    def explore(self, plan: str | None = None, *, basemap: bool = True) -> "folium.Map":
        """A zoomable map of a plan, which a notebook shows and `.save("map.html")` writes.

        Args:
            plan: One of the names in `plans`. By default, the plan on which the report opens.
            basemap: Whether to draw on OpenStreetMap's tiles, which the browser downloads. If not,
                the study's own roads are drawn.

        Raises:
            InputError: There is no such plan, or the study has no coordinates.
        """
        return _notebook("plan_map").draw_plan(self, plan, basemap=basemap)

    def __repr__(self) -> str:
        names = list(self.summary["scenarios"])
        listed = ", ".join(map(repr, names[:_NAMES_IN_REPR]))
        if len(names) > _NAMES_IN_REPR:
            listed += f", and {len(names) - _NAMES_IN_REPR} more"
        return f"Result({self.summary['name']!r}, scenarios=[{listed}])"

    def _repr_html_(self) -> str:
        return _notebook("tables").result_html(self)


@dataclass(frozen=True)
class Check:
    """What `check` found.

    Attributes:
        problems: What must be corrected, each with its remedy. The study runs if there is none.
        warnings: What may make the results wrong.
        assumptions: What the study leaves to defaults.
        totals: `zones`, `students`, `schools`, `seats` and `sites`, once there is no problem.
        unlocked_schools: How many of today's schools a plan may touch.
    """

    problems: list[str]
    warnings: list[str]
    assumptions: list[str]
    totals: dict[str, float]
    unlocked_schools: int = 0

    def _repr_html_(self) -> str:
        return _notebook("tables").rows_html([self.totals], self.problems + self.warnings)


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` found.

    Attributes:
        fit: The content of fit.json.
        study: The fitted study's settings, with paths relative to `folder` or the working folder.
        predicted_flows: `zone, site, students` under the fitted study.
        folder: Where it was written, if it was.
    """

    fit: dict[str, Any] = field(repr=False)
    study: dict[str, Any] = field(repr=False)
    predicted_flows: "pd.DataFrame" = field(repr=False)
    folder: Path | None

    def _repr_html_(self) -> str:
        return _notebook("tables").rows_html(
            self.fit.get("parameters", []), [note["text"] for note in self.fit["remarks"]]
        )


@dataclass(frozen=True)
class Backtest:
    """What `backtest` found.

    Attributes:
        scores: As in backtest.json: by set of zones or schools, each measure for each rule.
        schools: Each site's students `before`, `predicted`, and with rolls `counted`.
        warnings: What may make the scores wrong.
        folder: Where it was written, if it was.
    """

    scores: dict[str, Any]
    schools: "pd.DataFrame" = field(repr=False)
    warnings: list[str]
    folder: Path | None

    def _repr_html_(self) -> str:
        return _notebook("tables").rows_html(self.schools, self.warnings)


@dataclass(frozen=True)
class Forecast:
    """What `forecast` found.

    Attributes:
        table: The content of forecast.csv: `id, year, students, low, high`.
        summary: The content of forecast.json, with the area's `totals` and the `accuracy`.
        folder: Where it was written, if it was.
    """

    table: "pd.DataFrame" = field(repr=False)
    summary: dict[str, Any] = field(repr=False)
    folder: Path | None

    def _repr_html_(self) -> str:
        return _notebook("tables").rows_html(self.table, self.summary["warnings"])


@dataclass(frozen=True)
class Batch:
    """What `batch` did.

    Attributes:
        table: The content of batch.csv.
        failed: Why each study that failed did so, by name.
        skipped: The studies that were finished already.
        notes: What readers of the results must know.
        folder: Where it was written.
    """

    table: "pd.DataFrame" = field(repr=False)
    failed: dict[str, str]
    skipped: list[str]
    notes: list[str]
    folder: Path

    def _repr_html_(self) -> str:
        return _notebook("tables").rows_html(self.table, self.notes)


def _notebook(name: str) -> ModuleType:
    """A module of `outputs.notebook`. It is found by name, as `outputs` imports this module."""
    return import_module(f"schoolloc_gis.outputs.notebook.{name}")


def all_plans(result: Result) -> dict[str, dict[str, Any]]:
    """The summaries of the scenarios and then of the comparisons."""
    return {**result.summary["scenarios"], **result.summary["comparisons"]}


def changes_schools(plan: dict[str, Any]) -> bool:
    """Whether a plan's summary closes, opens or alters a school."""
    return any(count for action, count in plan["actions"].items() if action != "keep")


def redraws(plan: dict[str, Any]) -> bool:
    """Whether a plan draws boundaries. One that only hands on a closed school's zones does not."""
    takes_zones = any("takes_zones" in links for links in plan.get("links", {}).values())
    is_asked = takes_zones or plan["rules"].get("redraw")
    return bool(is_asked and plan.get("boundaries", {}).get("zones_changed"))


def only_rezones(plan: dict[str, Any]) -> bool:
    """Whether a plan redraws boundaries, and leaves the schools and their cost as they are."""
    return redraws(plan) and not changes_schools(plan) and abs(plan["terms"]["cost"]) < 5e-4


def changes_nothing(plan: dict[str, Any]) -> bool:
    """Whether a plan's summary keeps every site and every boundary as it is."""
    return not changes_schools(plan) and not redraws(plan)


def ignores_money(plan: dict[str, Any]) -> bool:
    """Whether a plan's goal is one of those for boundaries, which know nothing of money."""
    return plan["goal"] in ("stability", "balance") and "boundaries" in plan


def students_placed(plan: dict[str, Any]) -> float:
    """The students who attend one of a plan's schools."""
    return plan["students"] - plan["outside"] - plan["stranded"]


def is_on_balance_curve(result: Result, name: str) -> bool:
    """Whether a plan is a point of the curve that tries other ranges of `fill` on purpose."""
    return name in result.summary.get("tradeoff", {}).get("balance", [])


def has_no_advice(plan: dict[str, Any]) -> bool:
    """Whether a search was cut short while it still had nothing but today's schools."""
    return bool(plan.get("search", {}).get("stopped_by")) and changes_nothing(plan)


def is_national(result: Result) -> bool:
    """Whether all plans are for reach, over too many zones to draw each with its trips."""
    is_for_reach = "out_of_reach" in result.summary["scenarios"]["baseline"]
    return is_for_reach and len(result.layers["baseline_zones"]) > MOST_DRAWN_ZONES


def opening_plan(result: Result) -> str:
    """The plan that maps and the report show first."""
    others = (name for name in result.summary["scenarios"] if name != "baseline")
    return result.summary.get("show_first") or next(others, "baseline")
