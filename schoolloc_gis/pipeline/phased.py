"""`evaluate` and `run` in a study with years."""

from dataclasses import replace
from typing import Any

import numpy as np

from schoolloc_gis.analysis.years import Timeline, follow_years, students_by_year
from schoolloc_gis.arrays import ratio
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.pipeline.collect import Collector
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.cases import Outcome, solve_today
from schoolloc_gis.search.optimise import Optimum, optimise
from schoolloc_gis.search.phasing.horizon import Horizon, Schedule, before_building, pose_years
from schoolloc_gis.search.phasing.search import optimise_years
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.reorganisation import solve_plan
from schoolloc_gis.study.consistency import BASELINE
from schoolloc_gis.study.model import Years
from schoolloc_gis.study.plan_file import PlanFile
from schoolloc_gis.study.settings.schema import Scenario

Phased = tuple[Outcome, str, Timeline]
"""A plan in its last year, the name of what that is compared with, and all its years."""


class Phaser:
    """Poses a study's scenarios over its years. It gives the baseline its years too."""

    def __init__(self, collector: Collector, years: Years, progress: Progress) -> None:
        self._collector = collector
        self._years = years
        self._progress = progress
        self._baselines = self._solve_baselines(1.0)
        unchanged = follow_years(
            pose_years(self._baselines, years.planned, Scenario()), self._baselines, years
        )
        kept = {key: unchanged.summary[key] for key in ("years", "range_from_forecast")}
        collector.add(
            BASELINE, collector.today, BASELINE, timeline=replace(unchanged, summary=kept, zones={})
        )

    def evaluate(self, given: PlanFile, scenario: str | None, as_name: str) -> Phased:
        """Score a user's plan."""
        horizon, compared_with = self._pose(scenario, as_name)
        tasks = [
            (case, given.in_year(year), before_building if t < horizon.first_built else None)
            for t, (year, case) in enumerate(zip(horizon.years, horizon.cases, strict=True))
        ]
        outcomes = map_in_threads(lambda task: solve_plan(*task), tasks)
        timeline = follow_years(horizon, outcomes, self._years)
        for site in given.moves:
            timeline.change_years[site] = given.years.get(site, horizon.years[0])
        return outcomes[-1], compared_with, timeline

    def optimise(self, name: str, progress: Progress) -> tuple[Phased, Optimum]:
        """Find a scenario's best schedule."""
        horizon, compared_with = self._pose(name, name)
        first = horizon.cases[0]
        if len(horizon.years) > 1:
            schedule, optimum = optimise_years(horizon, first.study.settings.search, progress)
        else:
            most = min(horizon.caps[0] * (1 + 1e-12), first.problem.limit[metric.INVESTMENT])
            problem = first.problem.with_limits({metric.INVESTMENT: most})
            optimum = optimise(
                first.study,
                first.matrix,
                first.scenario,
                problem,
                first.study.settings.search,
                progress,
            )
            schedule = Schedule(optimum.plans[0].layout, 0 * horizon.today)
        outcomes = [
            case.outcome(horizon.layout(schedule, t)) for t, case in enumerate(horizon.cases)
        ]
        return (outcomes[-1], compared_with, follow_years(horizon, outcomes, self._years)), optimum

    def _pose(self, scenario: str | None, as_name: str) -> tuple[Horizon, str]:
        collector = self._collector
        planned = self._years.planned
        zones = collector.prepared.study.zones
        baselines = self._baselines
        name = f"{planned[-1]}_{BASELINE}"
        if (own := zones.scenario_students.get(scenario or "")) is not None:
            baselines = self._solve_baselines(ratio(own, zones.students, 1.0))
            name = f"{as_name}_{BASELINE}"
        if np.array_equal(baselines[-1].case.problem.market.students, zones.students):
            name = BASELINE
        elif name not in collector.comparisons:
            collector.add(name, baselines[-1], name, is_comparison=True)
        rules = collector.prepared.scenario(scenario) if scenario else Scenario()
        return pose_years(baselines, planned, rules), name

    def _solve_baselines(self, factor: Any) -> list[Outcome]:
        """Today's schools, with each year's students times a factor."""
        today = self._collector.today.case
        return map_in_threads(
            lambda students: solve_today(
                today.study, today.matrix, factor * students, None, today.problem.market
            ),
            students_by_year(self._collector.today, self._years),
            lambda done: self._progress("Solving each year", done),
        )
