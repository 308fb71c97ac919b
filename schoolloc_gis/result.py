"""What a command found, in memory. A result folder holds the same."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 2
MOST_DRAWN_ZONES = 5_000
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


@dataclass(frozen=True)
class Result:
    """The outcome of `evaluate`, `run` and the like.

    Attributes:
        summary: The content of summary.json.
        layers: The layers of results.gpkg by name, such as `baseline_schools`: GeoDataFrames, or
            plain DataFrames in a study with no coordinates.
        folder: Where the result was written, if it was.
    """

    summary: dict[str, Any]
    layers: dict[str, "pd.DataFrame"] = field(repr=False)
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"Result({self.summary['name']!r}, scenarios={list(self.summary['scenarios'])})"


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
    return result.summary.get("show_first") or [*result.summary["scenarios"], "baseline"][1]
