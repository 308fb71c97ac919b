"""The searches against proven optima, best known plans, longer runs and the paper's method.

python -m benchmarks.search [welfare] [small] [fresh] [district] [neighbour] [influence] [region]

To run `fresh` under some goals only, name them as in `fresh:paper_score fresh:cost`.
"""

import json
import sys
import tempfile
import time
import tomllib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import schoolloc_gis
from benchmarks.common import CASES, cases_of, print_table, search, stopwatch
from schoolloc_gis.arrays import least_by
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.errors import NoAdmissiblePlanError
from schoolloc_gis.search.bounds.lower_bound import lower_bound
from schoolloc_gis.search.cases import Case, pose
from schoolloc_gis.search.paper.nearest_assignment import measure_nearness
from schoolloc_gis.search.paper.nearest_surrogate import NearestSurrogate
from schoolloc_gis.search.paper.parameters import PUBLISHED
from schoolloc_gis.search.paper.region import Regions
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.build import minutes_by_mode
from schoolloc_gis.search.problem.scoring import Score, score_layout, zone_losses
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu import trajectory
from schoolloc_gis.search.tabu.parameters import Budget
from schoolloc_gis.study.readers.study_file import format_settings
from schoolloc_gis.study.settings.schema import Reach, Scenario

SEEDS = 10
SAME = 1e-6
# For `fresh`: each goal's `[objective]`, and how many studies it is tried on.
GOALS = {
    "paper_enrolment": ({"goal": "paper", "size_measure": "enrolment"}, 4),
    "paper_score": ({"goal": "paper", "size_measure": "score"}, 4),
    "welfare": ({"goal": "welfare"}, 2),
    "cost": ({"goal": "cost"}, 2),
    "access": ({"goal": "access"}, 2),
}
FRESH_SITES = 9  # a tenth would make `exact` take several times as long
ACCESS_BUDGET = 0.08  # as a share of today's cost
CHEAP_CHANGES = {"open_per_seat": 10, "close": 500}
STRONG_TASTES = {
    "low": {"time": -0.05, "peers": {"low": 0.3, "medium": 0.3, "high": 0.0}},
    "medium": {"time": -0.06, "peers": {"low": -0.6, "medium": 0.6, "high": 0.6}},
    "high": {"time": -0.08, "peers": {"low": -1.8, "medium": 0.3, "high": 1.8}},
}


def reference_cases(name: str) -> list[tuple[str, Case, float]]:
    """A reference study's scenarios, each with its best known objective."""
    known = json.loads((CASES / name / "expected.json").read_text(encoding="utf-8"))["scenarios"]
    return [
        (scenario, case, known[scenario]["objective"])
        for scenario, case in cases_of(CASES / name).items()
    ]


def hits(runs: list[Record], target: float) -> str:
    """How many runs reach an objective."""
    return f"{sum(run.best.objective < target + SAME for run in runs)}/{len(runs)}"


def bound_of(case: Case, run: Record) -> str:
    """The lower bound that would be reported with a run."""
    return f"{lower_bound(case.problem, run.best, run.log.bound).value:.4f}"


def against_paper(case: Case, seconds: float) -> str:
    """The paper's search, kept going for as long as ours took."""
    return f"{search(case, method='paper', effort=1e6, time_limit=seconds).best.objective:.4f}"


def welfare(_: Path) -> None:
    """The reference studies of the goals welfare, cost and access, with 3 seeds."""
    rows = []
    by_logsum = ("welfare_eight", "welfare_outside", "welfare_forty_five")
    for name in ("prudent_eight", "prudent_outside", *by_logsum):
        for scenario, case, known in reference_cases(name):
            runs = [search(case, seed=seed) for seed in range(3)]
            rows.append(
                {
                    "study": name,
                    "scenario": scenario,
                    "reference": f"{known:.4f}",
                    "tabu reaches it": hits(runs, known),
                    "slowest, s": f"{max(run.log.seconds for run in runs):.1f}",
                    "bound": bound_of(case, runs[0]),
                }
            )
    print_table(rows)


def small(_: Path) -> None:
    """The 12 proven optima."""
    rows = []
    for name in ("ten_zones", "ten_zones_score", "nine_zones_multigrade"):
        for scenario, case, optimum in reference_cases(name):
            exact = search(case, method="exact")
            runs = [search(case, seed=seed) for seed in range(SEEDS)]
            seconds = float(np.mean([run.log.seconds for run in runs]))
            rows.append(
                {
                    "study": name,
                    "scenario": scenario,
                    "optimum": f"{optimum:.4f}",
                    "exact, s": f"{exact.log.seconds:.2f}"
                    if abs(exact.best.objective - optimum) < SAME
                    else "WRONG",
                    "tabu finds it": hits(runs, optimum),
                    "tabu, s": f"{seconds:.2f}",
                    "paper at equal time": against_paper(case, seconds),
                    "bound": bound_of(case, runs[0]),
                }
            )
    print_table(rows)


def fresh_study(folder: Path, number: int, objective: dict[str, Any]) -> Path:
    """Generate a district of ten zones. The number is its seed, and picks one of four kinds.

    In half of them, families mind their peers much more and time less, so that labels matter. In
    half, today's schools stand at random sites and are cheap to replace, so that some open.
    """
    path = schoolloc_gis.generate(folder, zones=10, sites=FRESH_SITES, seed=1_000 + number)
    settings = tomllib.loads(path.read_text(encoding="utf-8"))
    settings["objective"] = objective
    if number % 2:
        for name, tastes in STRONG_TASTES.items():
            settings["groups"][name] |= tastes
    if number % 4 in (1, 2):
        settings["costs"] |= CHEAP_CHANGES
        schools = pd.read_csv(folder / "schools.csv")
        order = np.random.default_rng(number).permutation(len(schools))
        columns = ["type", "performance"]
        schools[columns] = schools[columns].to_numpy()[order]
        schools.to_csv(folder / "schools.csv", index=False)
    path.write_text(format_settings(settings, ""), encoding="utf-8")
    return path


def binding_rules(case: Case, free: Score) -> dict[str, dict[str, Any]]:
    """By rule: a scenario's keys, with a limit about halfway from today to the free optimum."""
    problem = case.problem
    today = case.today
    half = np.maximum(free.metrics - problem.today_metrics, 0) / 2
    added_minutes = np.nanmax(free.state.zone_minutes - today.state.zone_minutes, initial=0)
    loss = zone_losses(problem, free.state).max(initial=0)
    spare_share = -free.metrics[metric.SEAT_SHORTFALL] / problem.market.students.sum()
    changed = np.flatnonzero(free.layout != problem.today)

    zone, site, minutes = minutes_by_mode(case.study, case.matrix, Reach(minutes=1, mode="public"))
    is_open = free.layout[site] > 0
    farthest = least_by(zone[is_open], minutes[is_open], problem.market.zone_count).max()
    return {
        "school_within": {"school_within": {"minutes": min(0.85 * farthest, 60), "mode": "public"}},
        "subsidy": {"subsidy": {"low": 1.0}, "subsidy_modes": ["public"]},
        "max_closures": {"max_closures": int(half[metric.CLOSURES])},
        "max_openings": {"max_openings": int(half[metric.OPENINGS])},
        "max_investment": {"max_investment": half[metric.INVESTMENT]},
        "max_added_minutes": {"max_added_minutes": added_minutes / 2},
        "max_added_over_limit": {"max_added_over_limit": half[metric.OVER_LIMIT]},
        "spare_seats": {"spare_seats": spare_share + 0.1},
        "protect_rolls": {"protect_rolls": True},
        "max_loss_minutes": {"max_loss_minutes": loss / 2},
        "max_displaced": {"max_displaced": half[metric.DISPLACED]},
        "locked": {"locked": [case.study.sites.ids[site] for site in changed[::2]]},
    }


def proven_cases(study: Path) -> Iterator[tuple[str, Case, Score]]:
    """A study with no rule and with each rule that binds: the name, the case and its optimum."""
    today = cases_of(study)["free"].today
    always = {}
    if today.study.settings.objective.goal == "access":  # it needs a limit on spending
        always = {"max_investment": ACCESS_BUDGET * today.metrics[metric.COST]}
    free_case = pose(today, Scenario(**always))
    free = search(free_case, method="exact", alternatives=0).best
    yield "free", free_case, free
    for rule, keys in binding_rules(free_case, free).items():
        case = pose(today, Scenario(**always | keys))
        if rule != "subsidy" and score_layout(case.problem, free.layout).admissible:
            continue
        with suppress(NoAdmissiblePlanError):
            yield rule, case, search(case, method="exact", alternatives=0).best


def miss(case: Case, optimum: Score, seed: int) -> float:
    """How far `tabu` ends above an optimum, or infinity if it finds no admissible plan."""
    try:
        return search(case, seed=seed).best.objective - optimum.objective
    except NoAdmissiblePlanError:
        return np.inf


def fresh(folder: Path, goals: Sequence[str] = tuple(GOALS)) -> None:
    """`tabu` with no proof against `exact`, on generated districts, under each rule that binds."""
    rows = []
    for goal in goals:
        objective, study_count = GOALS[goal]
        misses = defaultdict(list)
        for number in range(study_count):
            study = fresh_study(folder / goal / str(number), number, objective)
            for rule, case, optimum in proven_cases(study):
                misses[rule].append(miss(case, optimum, seed=number))
        for rule, gaps in misses.items():
            rows.append(
                {
                    "goal": goal,
                    "rule": rule,
                    "tabu finds the optimum": f"{sum(gap < SAME for gap in gaps)}/{len(gaps)}",
                    "worst miss": f"{max(0, *gaps):.4f}",
                }
            )
    print_table(rows)


def district(_: Path) -> None:
    """The 45-zone reference study."""
    rows = []
    for scenario, case, known in reference_cases("forty_five_zones"):
        runs = [search(case, seed=seed) for seed in range(5)]
        seconds = max(run.log.seconds for run in runs)
        rows.append(
            {
                "scenario": scenario,
                "best known": f"{known:.4f}",
                "tabu matches it": hits(runs, known),
                "slowest, s": f"{seconds:.1f}",
                "paper at equal time": against_paper(case, seconds),
                "bound": bound_of(case, runs[0]),
            }
        )
    print_table(rows)


def neighbour(_: Path) -> None:
    """One plan's cost at 45 zones on one core, over a trajectory from today's schools."""
    rows = []
    solve_moves = trajectory.solve_moves
    laps = list[float]()

    def timed(*arguments: object, **keywords: object) -> object:
        start = time.perf_counter()
        values = solve_moves(*arguments, **keywords)
        laps.append(time.perf_counter() - start)
        return values

    for scenario, case, _known in reference_cases("forty_five_zones"):
        problem = case.problem
        seconds = dict[str, float]()
        surrogate = NearestSurrogate(problem, measure_nearness(problem.market))
        follower = trajectory.Trajectory(
            problem, surrogate, Budget(12, 150), np.random.default_rng(0)
        )
        laps.clear()
        with stopwatch(seconds, "walk"), mock.patch.object(trajectory, "solve_moves", timed):
            visits = follower.follow(problem.today, Stop())
        with stopwatch(seconds, "cold"):
            for visit in visits:
                score_layout(problem, visit.layout)
        per_plan = {
            "scoring a neighbour, ms": sum(laps) / (follower.solves - len(visits)),
            "with the rest of the step, ms": seconds["walk"] / follower.solves,
            "full rule from cold, ms": seconds["cold"] / len(visits),
        }
        rows.append(
            {"scenario": scenario}
            | {title: f"{1000 * value:.2f}" for title, value in per_plan.items()}
        )
    print_table(rows)


def influence(folder: Path) -> None:
    """Closing one of today's schools, scored in its region of influence and on the whole study."""
    rows = []
    for zones, sites in ((500, 500), (5_000, 1_000)):
        case = cases_of(schoolloc_gis.generate(folder / str(zones), zones=zones, sites=sites))[
            "free"
        ]
        problem = case.problem
        today = case.today
        regions = Regions(problem, today)
        near = measure_nearness(problem.market)
        for radius in (30, 45, 60 * PUBLISHED.influence):
            errors = []
            local = 0.0
            whole = 0.0
            for site in np.flatnonzero(problem.today)[:: sites // 25]:
                entries = slice(*near.site_start[site : site + 2])
                layout = np.where(np.arange(sites) == site, 0, problem.today)
                inside = np.isin(
                    np.arange(zones), near.zone[entries][near.minutes[entries] <= radius]
                )
                start = time.perf_counter()
                region = regions.around(np.arange(sites) == site, inside)
                rough = score_layout(
                    region.problem,
                    layout[region.sites],
                    pressure=region.start.state.pressure,
                    accuracy=FINE,
                )
                middle = time.perf_counter()
                full = score_layout(problem, layout, pressure=today.state.pressure, accuracy=FINE)
                local = local + middle - start
                whole = whole + time.perf_counter() - middle
                errors.append(abs(rough.objective / full.objective - 1))
            rows.append(
                {
                    "zones": zones,
                    "radius, min": f"{radius:g}",
                    "median error of the change": f"{np.median(errors):.1%}",
                    "worst": f"{max(errors):.1%}",
                    "times faster": f"{whole / local:.1f}",
                }
            )
    print_table(rows)


def region(folder: Path) -> None:
    """500 zones and 500 sites: a run of at most 60 s against one kept going ten times as long."""
    rows = []
    cases = cases_of(schoolloc_gis.generate(folder, zones=500))
    for scenario in ("free", "cautious"):
        usual = search(cases[scenario], time_limit=60)
        longer = search(cases[scenario], seed=1, effort=1e3, time_limit=10 * usual.log.seconds)
        found = usual.best.objective
        best = longer.best.objective
        rows.append(
            {
                "scenario": scenario,
                "tabu": f"{found:.4f}",
                "seconds": f"{usual.log.seconds:.0f}",
                "ten times longer": f"{best:.4f}",
                "behind by": f"{1 - found / best:.1%}",
                "paper at equal time": against_paper(cases[scenario], usual.log.seconds),
                "bound": bound_of(cases[scenario], usual),
            }
        )
    print_table(rows)


def main() -> None:
    """Run the parts named on the command line, or all."""
    parts = {
        part.__name__: part
        for part in (welfare, small, fresh, district, neighbour, influence, region)
    }
    for method in ("tabu", "exact"):  # compile, or load what is compiled
        search(cases_of(CASES / "ten_zones")["free"], method=method)
    for argument in sys.argv[1:] or parts:
        name, _, goal = argument.partition(":")
        print(parts[name].__doc__, end="\n\n")
        with tempfile.TemporaryDirectory() as folder:
            if name == "fresh" and goal:
                fresh(Path(folder), [goal])
            else:
                parts[name](Path(folder))


if __name__ == "__main__":
    main()
