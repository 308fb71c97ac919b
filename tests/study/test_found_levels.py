"""The levels that `init` finds in a register, and the warning of a study that ignores them."""

import tomllib

import pandas as pd
import pytest

import schoolloc_gis
from schoolloc_gis import InputError
from tests.support import cli, edit_study, prepared, real_data

JUNIOR_AND_SENIOR = [[20, 20, 0, 0], [0, 0, 20, 20], [10, 10, 10, 10]]


def register(folder, rolls=None, names=(), **columns):
    table = pd.DataFrame(columns)
    if rolls:
        table = pd.concat([pd.DataFrame(rolls, columns=names), table], axis=1)
    table = table.assign(id=[f"s{n}" for n in table.index], lon=3 + table.index / 100, lat=45.0)
    table.to_csv(folder / "schools.csv", index=False)
    return folder / "schools.csv"


def written(schools, **files):
    path = schoolloc_gis.init(schools.with_name("study.toml"), schools=schools, **files)
    return path, tomllib.loads(path.read_text(encoding="utf-8"))


def spans(path):
    study = prepared(path).study
    return [study.levels.label(span).replace("\N{EN DASH}", "-") for span in study.sites.span]


def ignored(schools, **source):
    study = edit_study(schools.with_name("plain.toml"), schools={"path": str(schools), **source})
    found = schoolloc_gis.check(study)
    assert found.problems == []
    return [warning for warning in found.warnings if "has no levels" in warning]


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["k", "g1", "g2", "g3"], ["K-1", "2-3", "K-3"]),
        (["Grade 1", "Grade 2", "Grade 3", "Grade 4"], ["1-2", "3-4", "1-4"]),
        (["PK", "KG", "grade_01", "grade_02"], ["PK-K", "1-2", "PK-2"]),
        (["7° básico", "8° básico", "I medio", "2° medio"], ["7-8", "9-10", "7-10"]),
        (["Year 7", "Year 8", "Year 9", "Year 10"], ["7-8", "9-10", "7-10"]),
        (["K", "1", "2", "3"], ["K-1", "2-3", "K-3"]),
        ([f"enrol_g{n}_2024" for n in (9, 10, 11, 12)], ["9-10", "11-12", "9-12"]),
    ],
)
def test_rolls_by_grade_are_found_and_put_in_order(names, labels, tmp_path):
    backwards = [row[::-1] for row in JUNIOR_AND_SENIOR]
    path, content = written(register(tmp_path, backwards, names[::-1]))
    assert content["schools"]["grades"] == names
    assert "zones" not in content
    assert spans(path) == labels
    assert schoolloc_gis.check(path).totals["students"] == 120


@pytest.mark.parametrize(
    "names",
    [
        ["g1_boys", "g1_girls", "g2_boys", "g2_girls", "g3_boys", "g3_girls"],
        ["b1", "g1", "b2", "g2", "b3", "g3"],
        [f"teachers_g{n}" for n in range(1, 7)],
    ],
)
def test_other_counts_are_not_taken_for_grades(names, tmp_path):
    rolls = [[20, 20, 20, 20, 0, 0], [0, 0, 0, 0, 20, 20]]
    _, content = written(register(tmp_path, rolls, names, enrolment=[80, 40]))
    assert "grades" not in content["schools"]


@pytest.mark.parametrize(
    ("columns", "grades"),
    [
        ({"Grades": ["K-5", "6-8", "PK - 8"]}, [6, 3]),
        ({"cursos": ["1° a 6°", "7° a 8°", "1° a 8°"]}, [6, 2]),
        ({"high_grade": ["05", "08", "08"], "low_grade": ["KG", "06", "PK"]}, [6, 3]),
        ({"StatutoryLowAge": [4, 7, 3], "StatutoryHighAge": [7, 11, 11]}, [3, 4]),
    ],
)
def test_levels_are_cut_where_the_spans_are(columns, grades, tmp_path):
    path, content = written(register(tmp_path, enrolment=[60, 30, 90], **columns))
    assert [level["grades"] for level in content["levels"].values()] == grades
    lower, upper = content["levels"]
    assert spans(path) == [lower, upper, f"{lower}, {upper}"]
    assert not [each for each in schoolloc_gis.check(path).warnings if "span" in each]


@pytest.mark.parametrize(
    "columns",
    [
        {"StatutoryLowAge": [3, 4, 5], "StatutoryHighAge": [11, 11, 11]},
        {"grades": ["PK-5", "K-5", "1-5"]},
        {"g1": [30, 0, 30], "g2": [30, 2, 30], "g3": [30, 1, 30], "g4": [0, 0, 0]},
        {"performance_grade": ["1", "2", "4"]},
    ],
)
def test_schools_of_one_span_get_no_levels_and_no_warning(columns, tmp_path):
    schools = register(tmp_path, enrolment=[90, 3, 90], **columns)
    text = written(schools)[0].read_text(encoding="utf-8")
    assert ignored(schools) == []
    (tmp_path / "study.toml").unlink()
    assert written(register(tmp_path, enrolment=[90, 3, 90]))[0].read_text(encoding="utf-8") == text


def test_levels_are_only_offered_where_the_zones_count_some_ages(tmp_path):
    schools = register(tmp_path, MAT_ENS_2=[80, 0], MAT_ENS_5=[0, 30], MAT_ENS_7=[0, 10])
    for column, is_used in (("age_6_14", False), ("age_6_17", True)):
        (tmp_path / "zones.csv").write_text(f"id,lon,lat,{column}\na,3,45,120\n")
        path, content = written(schools, zones=tmp_path / "zones.csv")
        text = path.read_text(encoding="utf-8")
        assert ("levels" in content) == is_used
        assert ("the zones count ages 6 to 14" in text) != is_used
        assert 'secondary = { grades = 4, enrolment = ["MAT_ENS_5", "MAT_ENS_7"] }' in text
        path.unlink()


def test_init_needs_zones_or_schools(tmp_path):
    with pytest.raises(InputError, match="Give --zones, --schools or both"):
        schoolloc_gis.init(tmp_path / "study.toml")
    said = cli("init", "--schools", register(tmp_path, size=[7, 9]), "--out", tmp_path).stdout
    assert "each school needs a roll" in " ".join(said.split())


def test_the_warning_goes_by_the_schools_and_grades_that_are_counted(tmp_path):
    names = ["g1", "g2", "g3", "g4"]
    schools = register(tmp_path, JUNIOR_AND_SENIOR, names, enrolment=[40] * 3, low=[40, 0, 20])
    (warning,) = ignored(schools)
    assert "by g1, g2, g3, g4, " in warning
    assert warning.endswith('[schools] grades = ["g1", "g2", "g3", "g4"]')
    assert ignored(schools, filter={"id": "s0"}) == []
    assert ignored(schools, enrolment=["g1", "g2"]) == []
    assert ignored(schools, enrolment="low") == []
    assert ignored(schools, enrolment="enrolment", grades=names) == []


def test_the_warning_of_spans_gives_levels_and_can_be_declined(tmp_path):
    schools = register(tmp_path, grades=["K-5", "6-8", "K-8"], roll=[60, 30, 90], k5=[60, 0, 60])
    (warning,) = ignored(schools)
    assert '[levels] "grades K-5" = { grades = 6 }, "grades 6-8" = { grades = 3 }' in warning
    assert ignored(schools, enrolment="k5") == []
    assert ignored(schools, levels="") == []


def test_puerto_ricos_register_gives_its_thirteen_grades(tmp_path):
    schools = real_data("puerto_rico_2018") / "schools.csv"
    text = schoolloc_gis.init(tmp_path, schools=schools).read_text(encoding="utf-8")
    assert tomllib.loads(text)["schools"]["grades"] == ["k", *(f"g{n}" for n in range(1, 13))]
