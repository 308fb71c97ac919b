"""Gathers solved plans into a `Result`, and writes it."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from schoolloc_gis.analysis.impact import impact_rows, receiving_mix
from schoolloc_gis.analysis.layers import Mapper
from schoolloc_gis.analysis.moves import move_table, trace_movement
from schoolloc_gis.analysis.reach import main_flows, with_reach_columns
from schoolloc_gis.analysis.summary import shrinking_parts, summarise
from schoolloc_gis.analysis.tables import evidence_columns, flow_table, school_table, zone_table
from schoolloc_gis.analysis.years import Timeline, follow_years
from schoolloc_gis.outputs import store
from schoolloc_gis.outputs.safe_folder import SafeFolder, claim_folder
from schoolloc_gis.pipeline.prepare import Prepared
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import FORMAT_VERSION, MOST_DRAWN_ZONES, Result
from schoolloc_gis.search.bounds.lower_bound import Bound
from schoolloc_gis.search.cases import Outcome, solve_today
from schoolloc_gis.search.horizon import Horizon, pose_horizon, solve_baselines, students_by_period
from schoolloc_gis.study.consistency import BASELINE
from schoolloc_gis.study.reach import only_reaches
from schoolloc_gis.study.settings.costs import RUNNING_COSTS
from schoolloc_gis.study.settings.schema import Scenario, Settings
from schoolloc_gis.version import __version__


class Collector:
    """A result in the making. It starts with the baseline.

    Args:
        prepared: The study.
        command: The command that makes the result.
        rules: What the baseline is judged by.
        with_areas: Whether to merge zones into catchments and boundaries, which is slow.
        with_years: Whether to use the study's years, if it has any.
    """

    def __init__(
        self,
        prepared: Prepared,
        command: str,
        rules: Scenario | None = None,
        *,
        with_areas: bool = True,
        with_years: bool = True,
    ) -> None:
        self.prepared = prepared
        self.command = command
        self.scenarios: dict[str, Any] = {}
        self.comparisons: dict[str, Any] = {}
        self.failed: dict[str, str] = {}
        self.extra: dict[str, Any] = {}
        zone_count = len(prepared.study.areas.ids)
        self._is_national = only_reaches(prepared.study.settings) and zone_count > MOST_DRAWN_ZONES
        if self._is_national:
            prepared.findings.assume(
                "main_flows",
                "In a study this large, the layers have no catchments, and only each zone's "
                "largest flow and those to new schools. All trips count in the figures.",
            )
        self._mapper = Mapper(prepared.study, with_areas=with_areas and not self._is_national)
        self._layers = dict[str, pd.DataFrame]()
        travel = prepared.travel
        self._study_layers = self._mapper.study_layers(
            roads=travel.roads, places=travel.places, diagnostics=travel.diagnostics
        )
        self._years = prepared.study.years if with_years else None
        self.today = solve_today(
            prepared.study, prepared.matrix, rules=rules, trips_from=prepared.market
        )
        self._baselines = self._solve_baselines("")
        self.add(BASELINE, self.today, BASELINE, timeline=self._unchanged_years())

    def pose(self, scenario_name: str | None, as_name: str, **changes: Any) -> tuple[Horizon, str]:
        """A scenario over the study's years, and the name of what its plans are compared with.

        Args:
            scenario_name: One of the study's scenarios, or None for no rules.
            as_name: What its plan will be called.
            changes: Keys of the scenario to replace.
        """
        scenario = self.prepared.scenario(scenario_name) if scenario_name else Scenario()
        baselines = self._baselines
        name = f"{self._years.planned[-1]}_{BASELINE}" if self._years else BASELINE
        if scenario_name in self.prepared.study.zones.scenario_students:
            baselines = self._solve_baselines(scenario_name)
            name = f"{as_name}_{BASELINE}"
        if baselines[-1] is self.today:
            name = BASELINE
        elif name not in self.comparisons:
            self.add(name, baselines[-1], name, is_comparison=True)
        return pose_horizon(baselines, scenario.model_copy(update=changes), self._years), name

    def add_plan(
        self,
        name: str,
        horizon: Horizon,
        outcomes: Sequence[Outcome],
        compared_with: str,
        **more: Any,
    ) -> None:
        """Add a plan from its outcome in each period, with `more` keys in its summary."""
        timeline = follow_years(horizon, outcomes, self._years) if self._years else None
        if timeline:
            parts = pd.DataFrame(map(shrinking_parts, outcomes))
            more["present_shrinking_parts"] = {part: horizon.worth @ parts[part] for part in parts}
        self.add(name, outcomes[-1], compared_with, timeline=timeline, **more)

    def add(
        self,
        name: str,
        outcome: Outcome,
        compared_with: str,
        *,
        is_comparison: bool = False,
        timeline: Timeline | None = None,
        **more: Any,
    ) -> None:
        """Add one outcome's summary, with `more` keys, and its layers."""
        entry: dict[str, Any] = {"compared_with": compared_with} | summarise(outcome) | more
        entry |= timeline.summary if timeline else {}
        movement = trace_movement(outcome)
        moves = None if name == compared_with else move_table(outcome, movement)
        entry["impact"] = impact_rows(outcome, movement)
        if moves is not None:
            is_receiving = pd.Index(outcome.study.sites.ids).isin(moves["to_site"])
            entry["receiving_mix"] = receiving_mix(outcome, movement, is_receiving)
        entry["schools"] = entry.pop("schools")  # the longest part reads best at the end
        (self.comparisons if is_comparison else self.scenarios)[name] = entry
        schools = evidence_columns(school_table(outcome), entry)
        mapper = self._mapper
        if outcome.plan.moves:
            sites = replace(outcome.study.sites, xy=outcome.site_xy)
            mapper = Mapper(replace(outcome.study, sites=sites))
        zones = zone_table(outcome)
        if "new_schools" in entry:
            schools, zones = with_reach_columns(outcome, entry, schools, zones)
        if timeline:
            schools = schools.join(pd.DataFrame(timeline.schools))
            zones = zones.assign(**timeline.zones)
            years = pd.Series(timeline.change_years, schools["id"]).dropna().astype(int)
            for id_, year in years.items():
                entry["schools"][id_]["year"] = year
            if moves is not None:
                moves["year"] = (
                    moves["from_site"].map(years).fillna(moves["to_site"].map(years)).astype(float)
                )
        flows = flow_table(outcome)
        flows = main_flows(flows, entry) if self._is_national else flows
        layers = mapper.plan_layers(schools, zones, flows, moves)
        self._layers.pop(f"{name}_moves", None)  # from an earlier plan of that name
        for kind, layer in layers.items():
            self._layers[f"{name}_{kind}"] = layer

    def checked(self, bound: Bound, objective: float, name: str) -> Bound:
        """A bound above an admissible plan is false. It is withheld, never shown as a gap of 0."""
        if bound.value is None or bound.value <= objective:
            return bound
        self.prepared.findings.warn(
            "false_bound",
            "The lower bound for '{name}' is above the plan found, which is an error in "
            "schoolloc-gis. The plan's figures hold, but nothing is known of how much better a "
            "plan could be. Please report it.",
            name=name,
        )
        return Bound(None, [])

    def result(self) -> Result:
        """All that has been added."""
        travel = self.prepared.travel
        findings = self.prepared.findings
        settings = self.prepared.study.settings
        has_placeholders = any(
            note.key in ("placeholder_costs", "placeholder_running_costs")
            for note in findings.assumptions
        )
        summary = {
            "format_version": FORMAT_VERSION,
            **{key: getattr(settings, key) for key in ("name", "note", "credit", "currency")},
            "costs_are_placeholders": has_placeholders,
            "seat_cost_is_placeholder": has_placeholders and _has_usual_seat_cost(settings),
            **self._describe_levels(),
            "cost_fit": fit.as_json() if (fit := self.prepared.study.cost_fit) else None,
            "travel": {
                "source": travel.source,
                "from_openstreetmap": travel.is_from_openstreetmap,
            },
            "warnings": [note.as_json() for note in findings.warnings],
            "assumptions": [note.as_json() for note in findings.assumptions],
            "failed": self.failed,
            **self.extra,
            "scenarios": self.scenarios,
            "comparisons": self.comparisons,
            "provenance": {
                "version": __version__,
                "command": self.command,
                "seed": settings.search.seed,
                "inputs": self.prepared.files.hashes,
                "settings": settings.model_dump(
                    mode="json",
                    exclude={"pair_constants"}
                    if isinstance(settings.pair_constants, dict)
                    else None,
                ),
            },
        }
        return Result(store.plain_json(summary), self._layers | self._study_layers)

    def _describe_levels(self) -> dict[str, Any]:
        study = self.prepared.study
        levels = study.levels
        described: dict[str, Any] = {"students_around_schools": study.has_only_schools}
        if levels.are_stated:
            described["levels"] = {
                name: levels.label(1 << own) for own, name in enumerate(levels.names)
            }
        return described

    def _solve_baselines(self, scenario_name: str) -> list[Outcome]:
        """By period: today's schools with a scenario's students, or with "" the study's."""
        students = students_by_period(self.today, scenario_name, self._years)
        return solve_baselines(self.today, students)

    def _unchanged_years(self) -> Timeline | None:
        """The years of today's schools, without the figures that compare a plan with them."""
        if self._years is None:
            return None
        horizon = pose_horizon(self._baselines, Scenario(), self._years)
        timeline = follow_years(horizon, self._baselines, self._years)
        kept = {key: timeline.summary[key] for key in ("years", "range_from_forecast")}
        return replace(timeline, summary=kept, zones={})


def _has_usual_seat_cost(settings: Settings) -> bool:
    """Whether a seat costs what our defaults say, with teaching in it or without."""
    if settings.costs.per_seat is None:
        return True
    own = settings.costs.per_seat / (settings.price_level or 1)
    usual = RUNNING_COSTS["per_seat"]
    return math.isclose(own, usual) or math.isclose(own, usual + RUNNING_COSTS["per_student"])


@contextmanager
def destination(
    out: Path | None, prepared: Prepared, files: Sequence[str] = store.MAIN_FILES
) -> Iterator[SafeFolder | None]:
    """The output folder, checked before the long work and held until it is done."""
    if out is None:
        yield None
        return
    with claim_folder(out, prepared.files.paths) as folder:
        folder.check_free(files)
        yield folder


def publish(
    result: Result,
    folder: SafeFolder | None,
    report: bool,
    progress: Progress,
    write_more: Callable[[Path], None] | None = None,
) -> Result:
    """Write a result in place of the folder's earlier one."""
    if folder is None:
        return result
    with folder.replacing() as draft:
        progress("Writing", 0)
        store.write_data(result, draft)
        store.write_exports(result, draft)
        if write_more:
            write_more(draft)
        if report:
            store.write_presentation(result, draft, progress)
    return replace(result, folder=folder.path)
