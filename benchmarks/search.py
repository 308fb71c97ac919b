"""The searches against proven optima, best known plans, longer runs and the paper's method.

python -m benchmarks.search [welfare] [small] [fresh] [district] [neighbour] [influence] [region]
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import schoolloc_gis
from benchmarks.common import CASES, cases_of, print_table, search, stopwatch
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.search.bounds.lower_bound import lower_bound
from schoolloc_gis.search.cases import Case
from schoolloc_gis.search.paper.nearest_assignment import measure_nearness
from schoolloc_gis.search.paper.nearest_surrogate import NearestSurrogate
from schoolloc_gis.search.paper.region import Regions
from schoolloc_gis.search.problem.scoring import score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu import trajectory
from schoolloc_gis.search.tabu.parameters import TUNING, Budget

SEEDS = 10
SAME = 1e-6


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


def against_paper(case: Case, seconds: float) -> str:
    """The paper's search, kept going for as long as ours took."""
    return f"{search(case, method='paper', effort=1e6, time_limit=seconds).best.objective:.4f}"


def welfare(_: Path) -> None:
    """The reference studies of the goals welfare, cost and access, with 3 seeds."""
    rows = []
    for name in ("welfare_eight", "welfare_outside", "welfare_forty_five"):
        for scenario, case, known in reference_cases(name):
            runs = [search(case, seed=seed) for seed in range(3)]
            rows.append(
                {
                    "study": name,
                    "scenario": scenario,
                    "reference": f"{known:.4f}",
                    "tabu reaches it": hits(runs, known),
                    "slowest, s": f"{max(run.log.seconds for run in runs):.1f}",
                    "bound": f"{lower_bound(case.problem, runs[0].best, runs[0].log.bound).value:.4f}",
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
                    "bound": f"{lower_bound(case.problem, runs[0].best, runs[0].log.bound).value:.4f}",
                }
            )
    print_table(rows)


def fresh(folder: Path) -> None:
    """50 generated districts of 10 zones, each in one of the default scenarios, with 4 seeds."""
    found = []
    slowest = 0.0
    gaps = []
    for number in range(50):
        cases = list(
            cases_of(
                schoolloc_gis.generate(folder / str(number), zones=10, seed=1_000 + number)
            ).values()
        )
        case = cases[number % len(cases)]
        exact = search(case, method="exact")
        runs = [search(case, seed=seed) for seed in range(4)]
        found += [run.best.objective < exact.best.objective + SAME for run in runs]
        slowest = max(slowest, exact.log.seconds)
        gaps.append(
            exact.best.objective - lower_bound(case.problem, runs[0].best, runs[0].log.bound).value
        )
    below = f"{min(gaps):.3f} / {np.median(gaps):.3f} / {max(gaps):.3f}"
    print_table(
        [
            {
                "tabu finds the optimum": f"{sum(found)}/{len(found)}",
                "slowest exact, s": f"{slowest:.2f}",
                "bound below optimum: least / median / most": below,
            }
        ]
    )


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
                "bound": f"{lower_bound(case.problem, runs[0].best, runs[0].log.bound).value:.4f}",
            }
        )
    print_table(rows)


def neighbour(_: Path) -> None:
    """One plan's cost at 45 zones on one core, over a trajectory from today's schools."""
    rows = []
    solve_moves = trajectory.solve_moves
    laps = list[float]()

    def timed(*arguments: object) -> object:
        start = time.perf_counter()
        values = solve_moves(*arguments)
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
        for radius in (30, 45, 60 * TUNING.influence):
            errors = []
            local = 0.0
            whole = 0.0
            for site in np.flatnonzero(problem.today)[:: sites // 25]:
                entries = slice(*near.site_start[site : site + 2])
                plan = np.where(np.arange(sites) == site, 0, problem.today)
                inside = np.isin(
                    np.arange(zones), near.zone[entries][near.minutes[entries] <= radius]
                )
                start = time.perf_counter()
                region = regions.around(np.arange(sites) == site, inside)
                rough = score_layout(
                    region.problem,
                    plan[region.sites],
                    pressure=region.start.state.pressure,
                    accuracy=FINE,
                )
                middle = time.perf_counter()
                full = score_layout(problem, plan, pressure=today.state.pressure, accuracy=FINE)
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
                "bound": f"{lower_bound(cases[scenario].problem, usual.best, usual.log.bound).value:.4f}",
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
    for name in sys.argv[1:] or parts:
        print(parts[name].__doc__, end="\n\n")
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
