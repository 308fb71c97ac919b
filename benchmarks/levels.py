"""Studies with levels: the search over spans, and whole commands on real registers.

python -m benchmarks.levels [fresh] [district] [registers]
"""

import json
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import schoolloc_gis
from benchmarks.areas import cautious, timed
from benchmarks.commands import study_file
from benchmarks.common import DATA, cases_of, print_table, run_parts, search
from benchmarks.search import SAME, miss

SPANS = ["lower", "upper", "lower;upper"]
SCENARIOS = {
    "fixed spans": {},
    "spans": {"spans": SPANS},
    "spans, no closure": {"spans": SPANS, "max_closures": 0},
    "spans, no multigrade": {"spans": SPANS, "max_multigrade": 0},
    "spans, safeguards": {"spans": SPANS, "safeguards": True},
}
CHILEAN_LEVELS = {
    "primary": {"grades": 8, "enrolment": "MAT_ENS_2"},
    "secondary": {"grades": 4, "enrolment": ["MAT_ENS_5", "MAT_ENS_7"]},
}
_FRESH_STUDIES = 8
_SEEDS = 3


def generated_study(folder: Path, number: int, zones: int, sites: int) -> Path:
    """A generated district with two levels, in which each school has a span drawn at random."""
    path = schoolloc_gis.generate(folder, zones=zones, sites=sites, seed=2_000 + number)
    schools = pd.read_csv(folder / "schools.csv")
    schools["levels"] = np.random.default_rng(number).choice(SPANS, len(schools))
    schools.loc[(schools["type"] != "closed").idxmax(), "levels"] = SPANS[-1]
    schools.to_csv(folder / "schools.csv", index=False)
    settings = tomllib.loads(path.read_text(encoding="utf-8"))
    settings["costs"]["change_level"] = 1_500
    own = {
        "objective": {"goal": "welfare"},
        "levels": {"lower": {"grades": 4, "share": 0.55}, "upper": {"grades": 4, "share": 0.45}},
        "classes": {"cost": 9_000, "grades_per_class": 2},
        "scenarios": {name.replace(",", ""): rules for name, rules in SCENARIOS.items()},
    }
    return study_file(folder, **settings | own)


def puerto_rico(data: Path, folder: Path) -> tuple[Path, Path]:
    """The study of Puerto Rico's register, and the plan that was carried out in 2018."""
    register = pd.read_csv(data / "schools.csv", dtype=str, keep_default_na=False)
    is_closed = register["open_2018"] == "NO"
    is_changed = ~is_closed & (register["grades_after"] != register["grades_before"])
    is_changed &= register["grades_after"] != ""
    plan = pd.DataFrame(
        {
            "id": register["id"],
            "type": np.where(is_closed, "closed", ""),
            "levels": register["grades_after"].where(is_changed, ""),
        }
    )
    plan[is_closed | is_changed].to_csv(folder / "real.csv", index=False)
    schools = {
        "path": str(data / "schools.csv"),
        "grades": ["k", *(f"g{grade}" for grade in range(1, 13))],
        "compare_by": ["setting", "poverty_pct"],
    }
    return study_file(folder, schools=schools), folder / "real.csv"


def fresh(folder: Path) -> None:
    """`tabu` with no proof against `exact`, on generated districts of five sites."""
    misses: dict[str, list[float]] = {}
    for number in range(_FRESH_STUDIES):
        for name, case in cases_of(generated_study(folder / str(number), number, 6, 5)).items():
            try:
                optimum = search(case, method="exact", alternatives=0).best
            except schoolloc_gis.NoAdmissiblePlanError:
                continue
            misses.setdefault(name, []).append(miss(case, optimum, seed=number))
    print_table(
        [
            {
                "scenario": name,
                "tabu finds the optimum": f"{sum(gap < SAME for gap in gaps)}/{len(gaps)}",
                "worst miss": f"{max(0, *gaps):.4f}",
            }
            for name, gaps in misses.items()
        ]
    )


def district(folder: Path) -> None:
    """A generated district of 30 zones: three seeds, and a run kept going three times as long."""
    rows = []
    for name, case in cases_of(generated_study(folder, 0, 30, 30)).items():
        runs = [search(case, seed=seed) for seed in range(_SEEDS)]
        longer = search(case, seed=_SEEDS, effort=3).best.objective
        objectives = [run.best.objective for run in runs]
        rows.append(
            {
                "scenario": name,
                "seeds": f"{min(objectives):.4f} to {max(objectives):.4f}",
                "longer": f"{longer:.4f}",
                "slowest, s": f"{max(run.log.seconds for run in runs):.0f}",
            }
        )
    print_table(rows)


def registers(folder: Path) -> None:
    """Puerto Rico's real plan with its report, and the cautious plan of three real areas."""
    study, plan = puerto_rico(DATA / "puerto_rico_2018", folder)
    print_table([timed(folder, "evaluate", study, "--plan", plan)])
    rows = [_cautious("Puerto Rico", folder, study)]
    not_public = {"COD_DEPE2": [2, 3, 4]}
    schools = {
        "path": str(DATA / "chile_schools_mineduc" / "directorio_oficial_ee_2025.csv"),
        "filter": {"ESTADO_ESTAB": 1, "COD_REG_RBD": 16, "COD_DEPE2": [1, 2, 4, 5]},
        "locked": not_public,
    }
    rows.append(
        _cautious("Ñuble", folder, study_file(folder, schools=schools, levels=CHILEAN_LEVELS))
    )
    city = DATA / "coquimbo"
    schools |= {"path": str(city / "schools_mineduc.csv"), "filter": {"ESTADO_ESTAB": 1}}
    study = study_file(
        folder,
        # The census counts nine years of age, and the two levels have twelve and some repeaters.
        zones={"path": str(city / "zones_census2017.geojson"), "id": "geocodigo", "scale": 1.5},
        groups={"all": {"students": "age_6_14"}},
        schools=schools | {"within_km": 1},
        levels=CHILEAN_LEVELS,
        travel={"roads": str(city / "roads.gpkg")},
    )
    print_table([*rows, _cautious("La Serena-Coquimbo", folder, study)])


def _cautious(name: str, folder: Path, study: Path) -> dict[str, Any]:
    row = {"area": name} | cautious(folder, study)
    summary = json.loads((folder / "out" / "summary.json").read_text(encoding="utf-8"))
    before, after = (summary["scenarios"][own]["multigrade"] for own in ("baseline", "cautious"))
    return row | {"multigrade": f"{before} to {after}"}


if __name__ == "__main__":
    run_parts(fresh, district, registers)
