"""Seattle's elementary schools as a study, with the district's own proposal beside it."""

from pathlib import Path

import pandas as pd

from schoolloc_gis.study.readers.study_file import format_settings

NEEDS = ["bilingual", "low_income", "special_needs"]


def seattle_study(data: Path, folder: Path) -> Path:
    """Write the study, and the four closures proposed in October 2024 as `district.csv`.

    The data has no homes, so each school's students are taken to live at the school.
    """
    folder.mkdir(exist_ok=True)
    budgets = pd.read_csv(data / "budgets.csv").query("kind == 'E' and year == '2023-24'")
    buildings = pd.read_csv(data / "schools.csv").drop(columns=["kind", "enrolment", "budget"])
    schools = buildings.merge(budgets[["name", "enrolment", "budget", *NEEDS]])
    schools["id"] = schools["name"]
    schools.to_csv(folder / "schools.csv", index=False)
    zones = schools[["id", "lon", "lat"]].assign(students=schools["enrolment"])
    zones.to_csv(folder / "zones.csv", index=False)
    proposed = schools.loc[schools["proposed_oct_2024"], ["id"]].assign(type="closed")
    proposed.to_csv(folder / "district.csv", index=False)
    settings = {
        "currency": "USD",
        "zones": {"path": "zones.csv"},
        "schools": {
            "path": "schools.csv",
            "budget": "budget",
            "needs": NEEDS,
            "condition": "condition_score",
        },
    }
    (folder / "study.toml").write_text(format_settings(settings, ""), encoding="utf-8")
    return folder / "study.toml"
