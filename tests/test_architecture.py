import ast
import shutil

import networkx as nx
import pytest

import schoolloc_gis
from tests.support import ROOT, edit_study

# Each may import from its own line and from those above, but not from its neighbours on the line.
ORDER = [
    {"messages"},
    {"version", "arrays", "errors", "progress", "result", "languages", "options"},
    {"findings", "machine", "console"},
    {"compiled"},
    {"study"},
    {"travel", "choice", "forecasting"},
    {"search"},
    {"calibration"},
    {"analysis"},
    {"outputs"},
    {"pipeline", "synthetic"},
    {"batches"},
    {"api"},
    {"bridge", "__init__"},
    {"cli"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(ORDER) for name in names}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            for name in node.names:
                package, *inner = f"{getattr(node, 'module', '')}.{name.name}".strip(".").split(".")
                if package == "schoolloc_gis" and inner:
                    yield inner[0]


def test_imports_go_one_way():
    backward = []
    for path in (ROOT / "schoolloc_gis").rglob("*.py"):
        own = path.relative_to(ROOT / "schoolloc_gis").parts[0].removesuffix(".py")
        backward += [
            (path.name, part)
            for part in imported_parts(path)
            if part != own and LEVEL[part] >= LEVEL[own]
        ]
    assert backward == []


def test_no_modules_import_each_other_in_a_circle():
    graph = nx.DiGraph()
    for path in (ROOT / "schoolloc_gis").rglob("*.py"):
        own = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                graph.add_edge(own, node.module)
                graph.add_edges_from((own, f"{node.module}.{name.name}") for name in node.names)
    assert list(nx.simple_cycles(graph)) == []


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in schoolloc_gis.__all__ if f"`{name}`" not in page] == []


def test_no_module_hides_a_public_function():
    modules = {path.stem for path in (ROOT / "schoolloc_gis").iterdir()}
    assert modules & {*schoolloc_gis.__all__} == set()


def test_a_stored_result_and_study_still_open(tmp_path):
    for stored in (ROOT / "tests" / "stored").iterdir():
        folder = shutil.copytree(stored, tmp_path / stored.name)
        summary = schoolloc_gis.report(folder).summary
        assert (folder / "report.html").exists()
        if summary["format_version"] == 1:
            # The defaults of that release, stated as the manual says.
            types = {
                "small": {"capacity": 120},
                "medium": {"capacity": 240},
                "large": {"capacity": 360},
            }
            assert schoolloc_gis.check(folder).problems == []
            edit_study(
                folder / "study.toml",
                objective={"goal": "paper"},
                schools={"fit_rolls": False},
                types=types,
            )
        edit_study(folder / "study.toml", objective={"welfare_measure": "logsum"})
        again = schoolloc_gis.evaluate(
            folder / "study.toml", plan=folder / "plans" / "few.csv", scenario="few"
        )
        assert again.summary["scenarios"]["plan"]["objective"] == pytest.approx(
            summary["scenarios"]["few"]["objective"]
        )
