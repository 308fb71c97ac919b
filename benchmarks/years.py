"""Forecasts and plans over the years, on real data.

python -m benchmarks.years [accuracy] [decade]
"""

import shutil
from pathlib import Path

import pandas as pd

import schoolloc_gis
from benchmarks.commands import timed
from benchmarks.common import DATA, print_table, run_parts

_SCORES = ("error", "no_change_error", "range_held")


def accuracy(_: Path) -> None:
    """Three places' schools, forecast from each past year."""
    chicago, baltimore, victoria = (
        pd.read_csv(DATA / place / "enrolment_by_grade.csv", dtype={"id": str})
        for place in ("chicago", "baltimore", "victoria")
    )
    numbered = [f"g{grade}" for grade in range(1, 13)]
    for place, history, grades in (
        ("Chicago", chicago, ["k", *numbered[:8]]),
        ("Chicago", chicago, numbered[8:]),
        ("Baltimore", baltimore, ["k", *numbered[:8]]),
        ("Baltimore", baltimore, numbered[8:]),
        ("Victoria", victoria.query("year <= 2021"), ["prep", *numbered[:6]]),
    ):
        found = schoolloc_gis.forecast(history, grades=grades)
        print_table(
            [
                {"rolls": f"{place}, {grades[0]} to {grades[-1]}", "ahead": score["years_ahead"]}
                | {key: f"{score[key]:.1%}" for key in _SCORES}
                for score in found.summary["accuracy"][::2]
            ]
        )
    print_table(
        [
            _short_histories("Chicago", chicago, ["k", *numbered[:8]]),
            _short_histories("Baltimore", baltimore, ["k", *numbered[:8]]),
            _short_histories("Victoria", victoria, ["prep", *numbered[:6]]),
        ]
    )


def _short_histories(place: str, rolls: pd.DataFrame, grades: list[str]) -> dict[str, str]:
    """From every four years in a row, to each year from three to six ahead that was counted."""
    totals = rolls.set_index(["id", "year"])[grades].sum(axis=1)
    years = set(rolls["year"])
    parts = []
    for last in sorted(year for year in years if years.issuperset(range(year - 3, year))):
        history = rolls[rolls["year"].between(last - 3, last)]
        table = schoolloc_gis.forecast(history, grades=grades, years=6).table
        table = table[table["year"] >= last + 3].join(totals.rename("counted"), on=["id", "year"])
        parts.append(table.join(totals.xs(last, level="year").rename("unchanged"), on="id"))
    both = pd.concat(parts).query("counted > 0")
    errors = both[["students", "unchanged"]].sub(both["counted"], axis=0).abs().sum()
    shares = [*errors / both["counted"].sum(), both.eval("low <= counted <= high").mean()]
    scores = {key: f"{share:.1%}" for key, share in zip(_SCORES, shares, strict=True)}
    return {"four years of": place} | scores


def decade(folder: Path) -> None:
    """Ten years of Coquimbo, with a quarter fewer children by the end, and the report."""
    study = shutil.copytree(DATA / "coquimbo", folder / "city", copy_function=shutil.copyfile)
    study.chmod(0o700)
    with (study / "study.toml").open("a", encoding="utf-8") as file:
        file.write("\n[years]\ngrowth = { 2026 = 1.0, 2035 = 0.75 }\n")
    for name in ("cautious", "free"):
        row = timed("run", study, "--scenario", name, "--out", folder / name)
        result = schoolloc_gis.read_result(folder / name)
        closed = result.layers[f"{name}_schools"].query("action == 'close'").groupby("year")["roll"]
        gap = result.summary["scenarios"][name]["search"]["gap"]
        print_table([{"scenario": name, "gap": f"{gap:.4f}"} | row])
        print(closed.agg(["count", "min", "max"]), end="\n\n")


if __name__ == "__main__":
    run_parts(accuracy, decade)
