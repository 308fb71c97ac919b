"""`backtest`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from schoolloc_gis.calibration.backtest import score_on_flows, score_on_rolls
from schoolloc_gis.outputs import store
from schoolloc_gis.outputs.sheets import write_csv
from schoolloc_gis.pipeline.collect import destination
from schoolloc_gis.pipeline.prepare import Prepared
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import FORMAT_VERSION, Backtest
from schoolloc_gis.search.cases import pose, solve_today
from schoolloc_gis.study import observed
from schoolloc_gis.study.plan_file import read_plan
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.version import __version__

_FILES = ("backtest.json", "backtest_schools.csv")


def run_backtest(
    prepared: Prepared,
    plan: Path | Mapping[str, str | float],
    counts: Mapping[str, Path | pd.DataFrame | None],
    out: Path | None,
    progress: Progress,
) -> Backtest:
    """Predict a change that really happened, and score that against what was counted.

    Args:
        prepared: The study as it was before the change.
        plan: The change, as a plan file or as sizes by id.
        counts: `flows` and `rolls` after the change, and `flows_before`. Each may be None.
        out: The folder to write to, or None to write nothing.
        progress: Is told how far the work is.
    """
    study = prepared.study
    files = prepared.files
    given = read_plan(plan, study, files)
    flows = counts["flows"]
    rolls = counts["rolls"]
    earlier = counts["flows_before"]
    later_flows = None if flows is None else observed.read_later_flows(flows, study, files)
    later_rolls = None if rolls is None else observed.read_later_rolls(rolls, study, files)
    before = None
    if earlier is not None:
        before = observed.read_observed(earlier, study, files, "--flows-before").pairs()
    with destination(out, prepared, _FILES) as folder:
        progress("Solving", 0)
        today = solve_today(study, prepared.matrix, trips_from=prepared.market)
        outcome = pose(today, Scenario()).solve(given)
        scores: dict[str, Any] = {}
        if later_flows is not None:
            scores |= score_on_flows(outcome, before or today.flows, later_flows)
        if later_rolls is not None:
            scores |= score_on_rolls(outcome, before or today.flows, later_rolls)
        content = store.plain_json(
            {
                "format_version": FORMAT_VERSION,
                "version": __version__,
                "inputs": files.hashes,
                "flows_before": "modelled" if before is None else "counted",
                "scores": scores,
                "warnings": list(map(str, prepared.findings.warnings)),
                "assumptions": list(map(str, prepared.findings.assumptions)),
            }
        )
        schools = pd.DataFrame(
            {
                "id": study.sites.ids,
                "name": study.sites.names,
                "before": today.state.enrolment,
                "predicted": outcome.state.enrolment,
            }
        )
        if later_rolls is not None:
            schools["counted"] = later_rolls
        if folder:
            with folder.replacing(keep_rest=True) as draft:
                store.write_json(content, draft / _FILES[0])
                write_csv(schools, draft / _FILES[1], for_excel=True)
    return Backtest(content["scores"], schools, content["warnings"], out)
