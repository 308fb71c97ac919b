import subprocess
import sys

import pytest

from schoolloc_gis.errors import InputError
from schoolloc_gis.pipeline import first_run
from schoolloc_gis.progress import silent

COUNT_SIGNATURES = """
import sys, schoolloc_gis
from schoolloc_gis.choice.equilibrium import solve_equilibrium
from schoolloc_gis.pipeline.toy import compile_part
from schoolloc_gis.search.bounds.site_values import value_sites
from schoolloc_gis.search.tabu.toggles import find_effects
loops = solve_equilibrium, value_sites, find_effects
compile_part("equilibrium"), compile_part("search")
print([len(loop.signatures) for loop in loops])
study = schoolloc_gis.generate(sys.argv[1], zones=6)
schoolloc_gis.run(study, scenarios=["free"], goal="welfare")
print([len(loop.signatures) for loop in loops])
"""


def test_the_toy_study_compiles_the_loops_that_a_real_one_calls(tmp_path):
    command = [sys.executable, "-c", COUNT_SIGNATURES, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == ["[1, 1, 1]"] * 2


def test_helpers_start_once_and_end_with_bad_input(tmp_path, monkeypatch):
    started, seconds = [], 600

    def start(part):
        started.append(
            subprocess.Popen([sys.executable, "-c", f"__import__('time').sleep({seconds})"])
        )
        return started[-1]

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("SCHOOLLOC_THREADS", "2")
    monkeypatch.setattr(first_run, "_start", start)
    with pytest.raises(InputError), first_run.compiling_aside(silent):
        raise InputError("bad")
    assert [bool(helper.returncode) for helper in started] == [True, True]
    seconds = 0
    for _ in range(2):
        with first_run.compiling_aside(silent):
            pass
    assert len(started) == 4
