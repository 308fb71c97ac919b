"""What a command found, in memory. A result folder holds the same."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1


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
    """

    problems: list[str]
    warnings: list[str]
    assumptions: list[str]
    totals: dict[str, float]


def all_plans(result: Result) -> dict[str, dict[str, Any]]:
    """The summaries of the scenarios and then of the comparisons."""
    return {**result.summary["scenarios"], **result.summary["comparisons"]}


def opening_plan(result: Result) -> str:
    """The plan that maps and the report show first."""
    return result.summary.get("show_first") or [*result.summary["scenarios"], "baseline"][1]
