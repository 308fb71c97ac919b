"""Errors stay English for Python callers, and can be put into each language of the reports."""

import ast
import copy
import pickle
import re

import pandas as pd
import pytest

from schoolloc_gis import InputError
from schoolloc_gis.bridge.problems import list_findings
from schoolloc_gis.findings import Findings, Note, listing
from schoolloc_gis.forecasting.history import read_history
from schoolloc_gis.forecasting.reading.shapes import open_history
from schoolloc_gis.languages import ERROR, LANGUAGES, read_catalogue, translate
from schoolloc_gis.messages import Message
from schoolloc_gis.progress import silent
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.limits import check_limit
from schoolloc_gis.study.readers.study_file import read_settings
from schoolloc_gis.study.readers.table import Table
from tests.bare_text import PACKAGE, Search, modules
from tests.support import edit_study


def raised(action, *arguments):
    with pytest.raises(InputError) as caught:
        action(*arguments)
    return caught.value


def bad_counts():
    frame = pd.DataFrame({"pupils": ["12", "{many}", ""]}, index=[2, 3, 4])
    return raised(Table(frame, "zones.csv", "[zones]").numbers, "pupils")


def test_every_error_can_be_translated():
    bare = [
        f"{path.relative_to(PACKAGE).as_posix()}:{node.lineno}: {ast.unparse(node)}"
        for node, path in Search(modules()).run().items()
    ]
    assert bare == [], "use Message"


@pytest.mark.parametrize(
    ("body", "count"),
    [
        ('raise InputError("No zones.")', 1),
        ('raise InputError(f"{file}: {problem}")', 1),
        ('raise InputError(Message(f"{file} is empty."))', 1),
        ('raise InputError(" ".join(problems))', 1),
        ('findings.problems.append(Message("Wrong.") + " Correct it.")', 1),
        ('findings.problems += [f"{key} is wrong." for key in keys]', 1),
        ('fix = "Correct it."; raise table.fault(column, bad, Message("is bad"), fix)', 1),
        ('raise InputError(Message("Wrong. {remedy}", remedy=advice()))', 1),
        ('raise InputError(Message("Correct {key}.", key=f"[groups.{name}] students"))', 0),
    ],
)
def test_plain_english_is_noticed_on_each_way_into_an_error(body, count):
    source = f'def advice() -> str:\n  return "Try again."\ndef read():\n  {body}'
    assert len(Search({PACKAGE / "example.py": ast.parse(source)}).run()) == count


@pytest.mark.parametrize("code", LANGUAGES[1:])
def test_what_a_user_must_type_is_the_same_in_each_translation(code):
    typed = re.compile(r"\[[a-z.]+\]|--[a-z]+|[a-z]+(?:_[a-z\d]+)+|\d+\.\d+|`\w+`|\w+=[\w.]+")
    entries = [entry for entry in read_catalogue(code) if entry.context == ERROR]
    assert len(entries) > 400
    for entry in entries:
        assert {*typed.findall(entry.id)} <= {*typed.findall(entry.string), "a_table"}, entry.id


def test_a_caller_gets_english_and_a_reader_their_language(monkeypatch):
    monkeypatch.setenv("SCHOOLLOC_LANGUAGE", "es_CL")
    error = bad_counts()
    (problem,) = error.problems
    assert problem == (
        "zones.csv: column 'pupils' needs numbers of 0 or more: row 3 has '{many}', row 4 is "
        "blank. Correct the file."
    )
    assert translate(str(error)) == (
        "zones.csv: la columna «pupils» necesita números de 0 en adelante: la fila 3 tiene "
        "«{many}», la fila 4 está en blanco. Corrija el archivo."
    )
    monkeypatch.setenv("SCHOOLLOC_LANGUAGE", "xx")
    assert translate(str(error)) == problem


@pytest.mark.parametrize("passed", [copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
def test_an_error_stays_translatable_in_another_process(passed):
    error = InputError(*bad_counts().problems, "» " + Message("Correct it.") + " «")
    again = passed(error)
    assert again.problems == error.problems
    heading, first, second = translate(str(again), "pt").split("\n- ")
    assert (heading, second) == ("2 problemas:", "» Corrija isso. «")
    assert "a linha 4 está em branco" in first


def test_only_numbers_that_nobody_types_get_local_marks():
    error = raised(check_limit, "zones", 250_000, "z.gpkg", "")
    assert "250.000 zonas, más que el límite de 200.000." in translate(str(error), "es")
    growth = Message(
        "{growth:g} would multiply the students. For 80% of today's, write 0.8.", growth=80.5
    )
    assert re.findall(r"\d+[.,]\d", translate(growth, "es")) == ["80.5", "0.8"]
    assert translate(listing(range(1502), 2), "es") == "0, 1 … (+1.500)"


def test_a_note_is_translated_within_an_error():
    note = Note("empty_zones", "Zones with no students: {ids}.", {"ids": "a"})
    error = Message("{file}: {problem}", file="x", problem=note)
    assert translate(error, "es") == "x: Zonas sin estudiantes: a."


@pytest.mark.parametrize(
    ("text", "spanish"),
    [
        ("[travel]\ndetour = 1,5", "al final de la línea (línea 2, columna 11). La línea es: det"),
        ("name = Rutland", "Valor no válido (línea 1, columna 8)"),
        ("[zones]\n[zones]", "No se puede declarar ('zones',) dos veces"),
        ("[zonas]\n[scools]", "«zonas». ¿Quiso decir «zones»? Además, no se conoce la clave"),
        ("[scenarios.a]\nmax_closures = -1", "max_closures = -1: debe ser mayor o igual que 0."),
        ("[scenarios.a]\nmax_closures = 1.5", "= 1.5: debe ser un número entero, sin decimales."),
        ("[scenarios.a]\nshrink = 'quizás'", "= 'quizás': debe ser true o false."),
        ("[scenarios.a]\nfill = [1.1, 0.8]", "en [scenarios.a.fill], Indique primero"),
        ("[search]\nmethod = 'best'", "debe ser 'tabu', 'paper' o 'exact'."),
        ("[travel]\ndetour = 'far'", "debe ser un número, y no un texto."),
        ("travel = 3", "travel = 3 debe ser una tabla de claves: { clave = valor }."),
    ],
)
def test_a_study_file_that_cannot_be_read_is_explained_in_spanish(text, spanish, tmp_path):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    error = raised(read_settings, tmp_path / "study.toml", Findings())
    assert spanish in translate(str(error), "es")


def test_a_row_of_a_sheet_is_named_in_the_language(tmp_path):
    with pd.ExcelWriter(tmp_path / "rolls.xlsx") as book:
        for year in ("2023", "2024"):
            rolls = pd.DataFrame({"id": ["a", "a"], "g1": [5, 6], "g2": [7, 8]})
            rolls.to_excel(book, sheet_name=year, index=False)
    files = Files(tmp_path, Findings())
    table = open_history(tmp_path / "rolls.xlsx", files)
    error = raised(read_history, table, (), None, None, files.findings)
    assert "row 2 of sheet 2023 has 'a'" in str(error)
    assert "la fila 2 de la hoja 2023 tiene «a»" in translate(str(error), "es")


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize(
    ("zones", "schools", "rows"),
    [
        ({"students": ["9", "?", "7"]}, {}, {"zones": [1]}),
        ({"id": ["1", "", "3"]}, {}, {"zones": [1]}),
        ({}, {"lat": [45, 5, 45]}, {"schools": [1]}),
        ({}, {"id": ["1", "North, Upper (B)", "3"], "capacity": [9, None, 9]}, {"schools": [1]}),
        ({}, {"capacity": [90, 90, 10**9]}, {"schools": [2]}),
    ],
)
def test_a_problem_points_at_its_features_in_each_language(
    language, zones, schools, rows, tmp_path
):
    places = {"id": ["1", "2", "3"], "lon": [3, 3.01, 3.02], "lat": 45}
    pd.DataFrame(places | {"students": 9} | zones).to_csv(tmp_path / "z.csv", index=False)
    pd.DataFrame(places | {"capacity": 90} | schools).to_csv(tmp_path / "s.csv", index=False)
    study = edit_study(tmp_path / "study.toml", zones={"path": "z.csv"}, schools={"path": "s.csv"})
    findings = list_findings(study, language, silent)["findings"]
    (problem,) = [each for each in findings if each["kind"] == "problem"]
    assert problem["rows"] == rows
    assert bool(re.search(r"\b(the|is|it|Give)\b", problem["text"])) == (language == "en")
