"""One invented history in the shapes in which others are published. Each must read the same."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from schoolloc_gis.findings import Findings
from schoolloc_gis.forecasting.history import read_history
from schoolloc_gis.forecasting.reading.shapes import open_history
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.years import parse_years
from tests.support import FAULTS, real_data

YEARS = [2021, 2022, 2023]
GRADES = ["k", "g1", "g2", "g3"]
NAMES = ["Ash", "Birch", "Cedar", "Dogwood", "Elm"]
DISTRICTS = [1, 1, 1, 2, 2]
COUNTS = np.random.default_rng(0).integers(25, 90, (3, 5, 4))
"""By year, school and grade."""
PLAIN = pd.DataFrame(
    [
        (year, f"{DISTRICTS[school]}0{school + 1}", NAMES[school], *COUNTS[place, school])
        for place, year in enumerate(YEARS)
        for school in range(5)
    ],
    columns=["year", "id", "name", *GRADES],
)
TOTAL = PLAIN[GRADES].sum(axis=1)
LONG = PLAIN.melt(["year", "id", "name"], var_name="grade", value_name="students")


def read(written, grades=(), ages=None):
    files = Files(Path(), Findings())
    table = open_history(written if isinstance(written, pd.DataFrame) else Path(written), files)
    history = read_history(table, grades, ages, None, files.findings)
    return history, {note.key: str(note) for note in files.findings.warnings}


def saved(frame, folder, top="", end=""):
    text = top + frame.to_csv(index=False, lineterminator="\n") + end
    (folder / "rolls.csv").write_text(text, encoding="utf-8")
    return folder / "rolls.csv"


def renamed(*names):
    return PLAIN.rename(columns=dict(zip(GRADES, names, strict=True)))


def school_years(form):
    return [form.format(year, year + 1, year % 100, year % 100 + 1) for year in PLAIN["year"]]


def with_totals(district, state, place="after"):
    """With a row for each district, and for the state, whose id and name those functions give."""
    rows = []
    for year, own in PLAIN.groupby("year"):
        for code, some in own.groupby(own["id"].str[0]):
            total = [[year, *district(code), *some[GRADES].sum()]]
            schools = some.to_numpy().tolist()
            rows += schools + total if place == "after" else total + schools
        rows.append([year, *state, *own[GRADES].sum()])
    return pd.DataFrame(rows, columns=PLAIN.columns)


def new_york():
    frame = renamed("Grade PK (Half Day & Full Day)", "Grade K", "Grade 1", "Grade 2")
    frame = frame.rename(columns={"id": "DBN", "name": "School Name", "year": "Year"})
    frame.insert(3, "Total Enrollment", TOTAL)
    shares = {"# Female": TOTAL // 2, "% Female": "50.0%", "# Poverty": "Above 95%"}
    more = {"# Asian": 9, "# Students with Disabilities": 7, "Economic Need Index": 0.81}
    return frame.assign(Year=school_years("{0}-{3}"), **shares, **more)


def massachusetts():
    frame = with_totals(lambda code: (f"{code}00", f"Town {code}"), ("000", "State"), "before")
    kinds = np.select(
        [frame["id"] == "000", frame["id"].str[1:] == "00"], ["State", "District"], ""
    )
    return pd.DataFrame(
        {
            "SY": frame["year"],
            "DIST_CODE": frame["id"].str[0] + "00",
            "ORG_CODE": frame["id"],
            "ORG_NAME": frame["name"],
            "ORG_TYPE": np.where(kinds == "", "School", kinds),
            "TOTAL_CNT": frame[GRADES].sum(axis=1),
            **{f"{name}_CNT": frame[own] for name, own in zip(["PK", "K"], GRADES, strict=False)},
            "G1_CNT": frame["g2"],
            "G2_CNT": frame["g3"],
            "SP_CNT": 0,
            "FE_PCT": 0.48,
        }
    )


def nces():
    columns = {"School Name": NAMES, "State Name [Public School] Latest available year": "OHIO"}
    columns["School ID - NCES Assigned [Public School] Latest available year"] = [
        f'="0{id_}"' for id_ in PLAIN["id"][:5]
    ]
    for place, year in reversed(list(enumerate(YEARS))):
        end = f"[Public School] {year}-{year % 100 + 1}"
        columns[f"Total Students All Grades (Excludes AE) {end}"] = COUNTS[place].sum(axis=1)
        columns[f"Grades 1-8 Students {end}"] = COUNTS[place, :, 1:].sum(axis=1)
        for grade, name in enumerate(["Kindergarten", "Grade 1", "Grade 2", "Grade 3"]):
            columns[f"{name} Students {end}"] = COUNTS[place, :, grade]
        columns[f"Ungraded Students {end}"] = "†"
    return pd.DataFrame(columns)


def duo():
    frame = renamed(*(f"LEERJAAR_{n}" for n in range(1, 5))).drop(columns=["year", "id", "name"])
    sites = ["00", "01", "02", "00", "01"] * 3
    about = {
        "PEILDATUM": PLAIN["year"] * 10_000 + 1001,
        "INSTELLINGSCODE": PLAIN["id"].str[0] + "AB",
    }
    about |= {"VESTIGINGSCODE": sites, "POSTCODE_VESTIGING": PLAIN["id"] + "1XY"}
    return pd.DataFrame(about).join(frame).assign(TOTAAL=TOTAL)


def england():
    frame = with_totals(lambda code: ("", ""), ("", ""))
    levels = np.where(frame["id"] == "", "Local authority", "School")
    columns = {"time_period": frame["year"] * 100 + frame["year"] % 100 + 1}
    columns |= {"geographic_level": levels, "urn": frame["id"], "school_name": frame["name"]}
    for own, name in zip(
        GRADES, ["reception", *(f"year_group_{n}" for n in (1, 2, 3))], strict=True
    ):
        columns[f"full_time_female_{name}"] = frame[own] // 2
        columns[f"full_time_male_{name}"] = frame[own] - frame[own] // 2 - 1
        columns[f"part_time_male_{name}"] = 1
    ages = {"full_time_female_aged_5": 20, "full_time_female_aged_6": 21}
    return pd.DataFrame(columns | ages | {"headcount_of_pupils": frame[GRADES].sum(axis=1)})


def by_sex(*, has_total):
    boys = LONG.assign(sex="Male", students=LONG["students"] // 2)
    girls = LONG.assign(sex="Female", students=LONG["students"] - boys["students"])
    return pd.concat([boys, girls, *[LONG.assign(sex="Total")] * has_total])


def boys_and_girls():
    boys = {f"b{n}": PLAIN[own] // 3 for n, own in enumerate(GRADES, 1)}
    girls = {f"g{n}": PLAIN[own] - PLAIN[own] // 3 for n, own in enumerate(GRADES, 1)}
    return PLAIN[["year", "id"]].assign(**boys, **girls)


SHAPES = {
    "New York": new_york,
    "Massachusetts": massachusetts,
    "Massachusetts, with no levels": lambda: massachusetts().drop(columns="ORG_TYPE"),
    "DUO": duo,
    "England": england,
    "England, with no levels": lambda: (
        england().drop(columns="geographic_level").query("urn != ''")
    ),
    "long": lambda: LONG.sample(frac=1, random_state=0),
    "long, with totals": lambda: pd.concat(
        [LONG, PLAIN[["year", "id", "name"]].assign(grade="Total", students=TOTAL)]
    ),
    "long, by sex": lambda: by_sex(has_total=False),
    "long, by sex and in all": lambda: by_sex(has_total=True),
    "long, with districts": lambda: with_totals(
        lambda code: ("", f"Area {code}"), ("", "Ohio")
    ).melt(["year", "id", "name"], var_name="Year Level", value_name="N"),
    "long, with years as columns": lambda: LONG.pivot_table(
        "students", ["id", "grade"], "year"
    ).reset_index(),
    "a grade in the column Year": lambda: LONG.rename(
        columns={"year": "Calendar Year", "grade": "Year"}
    ).replace({"k": "Reception", "g1": "Year 1", "g2": "Year 2", "g3": "Year 3"}),
    "boys and girls": boys_and_girls,
    "subgroups in rows": lambda: pd.concat(
        [PLAIN.assign(subgroup="All Students"), PLAIN.assign(subgroup="Migrant", k=1, g1=2)]
    ),
    "a row number": lambda: PLAIN.rename(columns={"id": "School Code"}).assign(_id=range(15)),
    "only names": lambda: PLAIN.drop(columns="id"),
    "subtotals": lambda: PLAIN.assign(k3=TOTAL, primary=TOTAL, g1_3=TOTAL - PLAIN["k"], pk12=TOTAL),
    "other series": lambda: PLAIN.assign(g1_classes=2, g2_classes=3, g1_girls=9, phone_7=5, rank=3),
    "a grade of unknown name": lambda: renamed("Zerówka", "Klasa 1", "Klasa 2", "Klasa 3").assign(
        Total=TOTAL
    ),
    "a kindergarten that is split later": lambda: PLAIN.assign(
        k=PLAIN["k"].where(PLAIN["year"] < 2023),
        KF=(PLAIN["k"] - 5).where(PLAIN["year"] == 2023),
        KP=np.where(PLAIN["year"] == 2023, 5, np.nan),
    ),
    "named totals": lambda: with_totals(lambda code: (code, f"Area {code} Total"), ("9", "All")),
    "totals with no ids": lambda: with_totals(lambda code: ("", f"Area {code}"), ("", "Ohio")),
    "totals like schools": lambda: with_totals(lambda code: (f"D{code}", "Town"), ("S", "Ohio")),
    "totals, shuffled": lambda: with_totals(
        lambda code: (f"{code}77", "Town"), ("5", "Ohio")
    ).sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_counts(shape, tmp_path):
    history, warnings = read(saved(SHAPES[shape](), tmp_path))
    assert (history.last_year, history.counts.tolist()) == (2023, COUNTS.tolist())
    assert warnings.keys() <= {"total_rows"}


def test_an_export_with_titles_notes_and_a_column_for_each_grade_and_year(tmp_path):
    top = "ELSI Export\n\nNational Center for Education Statistics\n\nThis is a School table\n\n"
    end = "\nTotals:,n/a,n/a" + ",1" * 21 + "\n\nData Source: a survey\n\n† indicates no data.\n"
    history, _ = read(saved(nces(), tmp_path, top, end))
    assert (history.ids[0], history.counts.tolist()) == ("0101", COUNTS.tolist())


def test_a_sheet_for_each_year(tmp_path):
    with pd.ExcelWriter(tmp_path / "rolls.xlsx") as book:
        pd.DataFrame({"About": ["Counted in October"]}).to_excel(book, sheet_name="Notes")
        spellings = {2021: {}, 2022: str.upper, 2023: {"k": "Kindergarten"}}
        for year, spelling in spellings.items():
            own = PLAIN[PLAIN["year"] == year].drop(columns="year").rename(columns=spelling)
            own.to_excel(book, sheet_name=f"SY {year}-{year % 100 + 1}", index=False)
    assert read(tmp_path / "rolls.xlsx")[0].counts.tolist() == COUNTS.tolist()


def test_years_above_grades_in_two_rows_of_names(tmp_path):
    rows = [["id", *(cell for year in YEARS for cell in (f"{year}/{year + 1}", "", "", "", ""))]]
    rows.append(["", *["K", "1", "2", "3", "Total"] * 3])
    for school, name in enumerate(NAMES):
        rows.append([name, *(n for own in COUNTS[:, school] for n in (*own, own.sum()))])
    text = "\n".join(",".join(map(str, row)) for row in rows)
    (tmp_path / "rolls.csv").write_text(text, encoding="utf-8")
    assert read(tmp_path / "rolls.csv")[0].counts.tolist() == COUNTS.tolist()


@pytest.mark.parametrize(
    "names",
    [
        "Grade 3K,Grade PK,GradeK,Grade01",
        "PK3,PK4,TK,Kindergarten",
        "K4,K5,1st,2nd",
        "Nursery 1,Nursery 2,Reception,Year 1",
        "P6,P7,S1,S2",
        "7° básico,8° básico,I medio,II medio",
        "CM1,CM2,6ème,5ème",
        "Junior Infants,Senior Infants,First Class,Second Class",
        "Class VIII,Class IX,Class X,Class XI",
        "8,9,10,11",
        "-1,0K,01,02",
        "8年级,9年级,10年级,11年级",
    ],
)
def test_grades_come_in_order_whatever_that_of_their_columns(names):
    frame = renamed(*names.split(","))
    history, _ = read(frame[frame.columns[[0, 1, 5, 3, 6, 4]]])
    assert (history.names, history.counts.tolist()) == (names.split(","), COUNTS.tolist())


@pytest.mark.parametrize(
    "texts",
    [
        "2020,2021.0",
        "2020-21,2021/2022",
        "20202021,202122",
        "SY 2020\u201321,SY21-22",
        "20/21,SY2122",
        "2021,2122",
        "FY2021,FY 22",
        "Fall 2020,2021_22",
        "2020-10-01 00:00:00,01/10/2021",
        "20201001,202110",
    ],
)
def test_school_years_in_any_spelling(texts):
    assert parse_years(pd.Series(texts.split(","))).tolist() == [2020, 2021]


def test_what_is_no_year():
    texts = ["", "21", "10/11/23", "Year 7", "20215", "2021,5", "3-5", "120212022"]
    assert np.isnan(parse_years(pd.Series(texts))).all()


@pytest.mark.parametrize(
    ("fault", "counted", "later"),
    [
        ("export_headers", 150, [150] * 3),
        ("extra_columns", 150, [150] * 3),
        ("grade_order", 155, [137, 119, 112]),
        ("long_rows", 60, [60] * 3),
        ("named_total_row", 180, [180] * 3),
        ("split_grade", 208, [208] * 3),
        ("thousands", 3080, [3080] * 3),
        ("years_as_columns", 170, [167] * 3),
    ],
)
def test_histories_that_were_misread(fault, counted, later):
    year = 2023 if fault == "years_as_columns" else None
    found = schoolloc_gis.forecast(FAULTS / f"forecast_{fault}" / "rolls.csv", years=3, year=year)
    assert found.summary["counted"][-1] == {"year": 2023, "students": counted}
    assert [round(row["students"]) for row in found.summary["totals"]] == later


def test_a_blank_intake_is_named():
    assert "A (2023)" in read(FAULTS / "forecast_blank_intake" / "rolls.csv")[1]["holes_in_history"]


@pytest.mark.parametrize(
    ("place", "first", "students"),
    [("chicago", "pk", 361_314), ("baltimore", "pk", 76_669), ("victoria", "prep", 1_050_336.3)],
)
def test_real_histories_need_no_options(place, first, students):
    history, warnings = read(real_data(place) / "enrolment_by_grade.csv")
    assert (history.names[0], history.names[-1]) == (first, "g12")
    assert history.students[-1].sum() == pytest.approx(students)
    assert not warnings.keys() & {"total_rows", "maybe_total_rows"}


def test_a_school_is_kept_though_it_equals_two_others_or_is_called_total():
    rolls = {"Ash": 40, "Birch": 60, "Total Learning Academy": 20, "Elm": 15}
    rows = [(year, name, n, n, n) for year in YEARS for name, n in rolls.items()]
    history, _ = read(pd.DataFrame(rows, columns=["year", "id", "k", "g1", "g2"]))
    assert history.ids == sorted(rolls)


@pytest.mark.parametrize(
    ("frame", "key", "words"),
    [
        (PLAIN.assign(total=TOTAL + 4), "grades_miss_total", f"{TOTAL.sum():,} students"),
        (PLAIN.assign(k=PLAIN["k"].mask(PLAIN.index == 0)), "holes_in_history", "101 (2021)"),
        (
            with_totals(lambda code: (f"D{code}", "Town"), ("S", "Ohio"))
            .query("id != 'S'")
            .sort_values("name"),
            "maybe_total_rows",
            "D1, D2",
        ),
        (PLAIN.drop(columns="g2"), "grade_missing", "between g1 and g3"),
        (renamed("Zerówka", "g1", "g2", "g3"), "maybe_grades", "Zerówka"),
        (renamed(*(f"MAT_ENS_{n}" for n in range(1, 5))), "grades_by_position", "MAT_ENS_1"),
        (PLAIN.assign(Zerówka=30), "maybe_grades", "Zerówka"),
        (
            PLAIN.assign(id=PLAIN["id"].mask(PLAIN.index == 0, "0101")),
            "ids_respelled",
            "0101 / 101",
        ),
        (renamed("red", "green", "blue", "gold"), "grades_by_position", "red, green"),
        (PLAIN[["year", "id"]].assign(boys=5, girls=6, roll=11), "history_without_grades", "roll"),
        (
            pd.concat([PLAIN, PLAIN.groupby("year")[GRADES].sum().add(3).reset_index()]).fillna(
                "X"
            ),
            "maybe_total_rows",
            "out: X.",
        ),
    ],
)
def test_doubts_are_warned_of(frame, key, words):
    assert words in read(frame)[1][key]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (PLAIN.assign(total=TOTAL // 2), "add up to .* but 'total' to only"),
        (PLAIN.assign(Kindergarten=7), "the same grade: k, Kindergarten"),
        (PLAIN.assign(g2="1e400", total=TOTAL), "'g2' needs numbers"),
        (PLAIN.assign(k_part=7), "whether k includes k_part"),
        (renamed("teachers", "rooms", "area", "seats"), "no column is known to hold a grade"),
        (pd.concat([PLAIN.assign(term="Fall"), PLAIN.assign(term="Spring")]), "differ in term"),
        (PLAIN.assign(id=PLAIN["id"].replace("101", "")), "needs an id in every row"),
    ],
)
def test_what_cannot_be_told_is_refused(frame, message):
    with pytest.raises(InputError, match=message):
        read(frame)


def test_the_user_can_add_columns_up():
    history, _ = read(PLAIN.assign(k=PLAIN["k"] - 7, k_part=7), ["k+k_part", *GRADES[1:]])
    assert history.counts.tolist() == COUNTS.tolist()


def test_residents_with_a_row_for_each_age():
    frame = LONG.rename(columns={"grade": "age"}).replace(dict(zip(GRADES, "5678", strict=True)))
    assert read(frame, ages="6-8")[0].students.tolist() == COUNTS[:, :, 1:].sum(axis=2).tolist()


def test_the_advice_for_a_doubtful_mark_can_be_followed(tmp_path):
    (tmp_path / "rolls.csv").write_text("year;id;k;g1\n2023;a;1,125;30\n", encoding="utf-8")
    with pytest.raises(InputError) as refusal:
        read(tmp_path / "rolls.csv")
    advice = re.search(r'"(rolls\.csv\|.*?)"', str(refusal.value))[1]
    assert read(tmp_path / advice)[0].students.sum() == 1155
    assert read(tmp_path / "rolls.csv|decimal=,")[0].students.sum() == 31.125
