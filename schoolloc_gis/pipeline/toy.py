"""A study of two zones and two schools, which is solved only so that the hot loops compile."""

import atexit
import gc
import os
from pathlib import Path

import pandas as pd

from schoolloc_gis.choice.equilibrium import find_equilibrium
from schoolloc_gis.choice.market import build_market
from schoolloc_gis.choice.state import make_equilibrium
from schoolloc_gis.findings import Findings
from schoolloc_gis.progress import silent
from schoolloc_gis.search.bounds.site_prices import relax
from schoolloc_gis.search.problem.build import build_problem
from schoolloc_gis.search.stopping import Stop
from schoolloc_gis.search.tabu.logit_surrogate import LogitSurrogate
from schoolloc_gis.study.load import load_study
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.settings.schema import Scenario, Settings
from schoolloc_gis.study.site_options import list_options
from schoolloc_gis.travel.build import build_travel


def compile_part(part: str) -> None:
    """Run the loops of the `equilibrium`, or else those of the search, which need no solve."""
    # The first run waits for this process to end. Clearing up what numba made would only delay it.
    atexit.register(gc.freeze)
    places = pd.DataFrame({"id": ["a", "b"], "lon": [0.0, 0.01], "lat": [1.0, 1.0]})
    layers = {"[zones]": places.assign(students=50), "[schools]": places.assign(capacity=60)}
    files = Files(Path(), Findings(), layers)
    travel = build_travel(load_study(Settings(), files)[0], files, silent)
    study = travel.study
    matrix = travel.matrix
    rules = Scenario()
    options = list_options(study)
    market = build_market(study, options, matrix, rules, study.zones.students)
    if part == "equilibrium":
        find_equilibrium(market, options.today)
        return
    if hasattr(os, "nice"):
        os.nice(5)  # the equilibrium takes longer, and is needed first
    state = make_equilibrium(market)
    halted = Stop()
    problem = build_problem(study, options, matrix, rules, market, state)
    halted.request("time limit")
    relax(problem, halted)
    surrogate = LogitSurrogate(problem)
    surrogate.fit(problem.today, state, problem.today_metrics)
    surrogate.crowding.at(market.site_order, problem.today, 0)
