"""Predictions of real openings in Victoria, Australia, beside simple rules.

python -m benchmarks.openings
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import schoolloc_gis
from benchmarks.closures import read
from benchmarks.common import print_table

YEARS = (2018, 2019, 2020, 2021)
_SEATS = 1_000  # they are not published, so each new school is given ample
_NEAREST = 3


def predict(folder: Path, schools: pd.DataFrame, year: int) -> pd.Series:
    """By school: the change in its primary roll, from the register of the year before alone."""
    before = schools.assign(enrolment=schools[f"primary_{year - 1}"]).query("enrolment > 0")
    opened = schools[schools["is_tested"] & (schools["first_year"] == year)]
    plan = opened[["id"]].assign(new_lon=opened["lon"], new_lat=opened["lat"], capacity=_SEATS)
    plan.to_csv(folder / "plan.csv", index=False)
    result = schoolloc_gis.evaluate(
        {"search": {"explain_actions": 0}},
        plan=folder / "plan.csv",
        schools=before[["id", "name", "lon", "lat", "enrolment"]],
    )
    predicted = result.layers["plan_schools"].set_index("id")
    return predicted["enrolment"] - predicted["enrolment_before"]


def nearest_rolls(schools: pd.DataFrame, opened: pd.DataFrame) -> pd.Series:
    """For each new school: the mean roll of the nearest government schools, the year before."""
    squeeze = np.array([np.cos(np.radians(schools["lat"].mean())), 1])
    means = {}
    for school in opened.itertuples():
        roll = f"primary_{school.first_year - 1}"
        others = schools[(schools[roll] > 0) & (schools["sector"] == "Government")]
        tree = KDTree(others[["lon", "lat"]] * squeeze)
        _, nearest = tree.query(np.array([school.lon, school.lat]) * squeeze, _NEAREST)
        means[school.Index] = others[roll].iloc[nearest].mean()
    return pd.Series(means)


def median_of_others(values: pd.Series) -> pd.Series:
    """For each value, the median of all the others."""
    return pd.Series({key: values.drop(key).median() for key in values.index})


def main() -> None:
    """How full each new school got, and who lost pupils in its first year."""
    schools = read("victoria/schools.csv").dropna(subset="lon")
    schools["is_tested"] = schools["test_opening"].notna()
    with TemporaryDirectory() as folder:
        changes = pd.concat({year: predict(Path(folder), schools, year) for year in YEARS})

    opened = schools[schools["is_tested"] & schools["first_year"].isin(YEARS)].set_index("id")
    first_year = opened["first_year"]
    model = pd.Series({id_: changes[year, id_] for id_, year in first_year.items()})
    rolls = {
        "first year": pd.Series(
            {id_: opened.loc[id_, f"primary_{year}"] for id_, year in first_year.items()}
        ),
        "2025": opened["primary_2025"],
    }
    nearby = nearest_rolls(schools, opened)
    rows = []
    for when, roll in rolls.items():
        predictors = {
            "our model": model,
            "median of the others": median_of_others(roll),
            "three nearest": nearby,
            "those, times the usual ratio": nearby * median_of_others(roll / nearby),
        }
        errors = {name: f"{(own - roll).abs().mean():.0f}" for name, own in predictors.items()}
        means = {"mean roll": f"{roll.mean():.0f}", "ours": f"{model.mean():.0f}"}
        rows.append({f"{len(opened)} new schools": when} | means | errors)
    print_table(rows)

    counted = read("victoria/test_schools.csv").set_index(["year", "id"])
    real = counted["after"] - counted["before"]
    predicted = changes.reindex(real.index).fillna(0)
    print_table(
        [
            {
                f"{len(real)} neighbours": name,
                "mean error": f"{(own - real).abs().mean():.1f}",
                "their change": f"{own.sum():+,.0f}",
            }
            for name, own in (("counted", real), ("our model", predicted), ("no change", 0 * real))
        ]
    )


if __name__ == "__main__":
    main()
