"""One study kept in memory, on which the what-if panel tries plans."""

import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from schoolloc_gis.bridge.easing import eased_rules
from schoolloc_gis.outputs import store, symbols, wording
from schoolloc_gis.outputs.gis_files import write_geopackage
from schoolloc_gis.outputs.naming import with_names
from schoolloc_gis.outputs.safe_folder import replacing_file
from schoolloc_gis.outputs.web.report import page_templates
from schoolloc_gis.pipeline.collect import Collector
from schoolloc_gis.pipeline.prepare import make_request, prepare
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.cases import Case, Outcome, pose
from schoolloc_gis.search.reorganisation import solve_plan
from schoolloc_gis.study.consistency import PLAN
from schoolloc_gis.study.plan_file import PlanFile, read_plan
from schoolloc_gis.study.readers.study_file import format_settings
from schoolloc_gis.study.settings.relocation import as_written
from schoolloc_gis.study.settings.schema import CLOSED
from schoolloc_gis.study.site_options import Size

_CLASSROOMS = (-4, -2, -1, 1, 2, 4)
_ANSWERS_KEPT = 3  # QGIS may still have the last few open


class WhatIf:
    """Scores edited plans, and writes each one's layers into a scratch folder."""

    def __init__(self, study: Path, scratch: Path, progress: Progress) -> None:
        self._path, self._scratch, self._request = study, scratch, make_request(study)
        self._prepared = prepare(self._request, progress)
        progress("Solving", 0)
        self._collector = Collector(self._prepared, "evaluate")
        self._say = store.language_of(self._collector.result())
        self._page = page_templates(self._say).get_template("what_if.html")
        self._cases: dict[str | None, tuple[Case, str]] = {}
        self._numbers, classroom = count(), self._prepared.study.settings.schools.classroom
        self._steps = [f"{times * classroom:+g}" for times in _CLASSROOMS] if classroom else []

    def choices(self) -> dict[str, Any]:
        """The sites and types, each as its id and its label."""
        study, result = self._prepared.study, self._collector.result()
        types = [
            (kind, wording.type_label(result, kind, self._say, is_range=False))
            for kind in study.settings.types
        ]
        types += [(step, self._say("{seats:+g} seats", seats=float(step))) for step in self._steps]
        sites = sorted(
            zip(study.sites.ids, study.sites.names, strict=True), key=lambda site: site[1]
        )
        return {"types": [(CLOSED, self._say.word(CLOSED)), *types], "sites": sites}

    def answer(self, base: str, edits: dict[str, str], lock: bool = False) -> dict[str, Any]:
        """Score a plan file (or today's schools) with some edits, or with `lock` write a study."""
        study = self._prepared.study
        # A scenario's own plan is scored under its subsidy, demand and rules.
        scenario = Path(base).stem if Path(base).stem in study.settings.scenarios else None
        files = self._prepared.files
        given = read_plan(Path(base), study, files) if base else PlanFile()
        edited = read_plan(
            {id_: self._meant(id_, kind) for id_, kind in edits.items()}, study, files
        ).sizes
        if lock:
            path, eased = self._write_locked(scenario, given.sizes, edited)
            return {"event": "locked", "study": str(path), "eased": eased}
        if scenario not in self._cases:
            self._cases[scenario] = self._collector.pose(scenario, scenario or PLAN)
        case, compared_with = self._cases[scenario]
        return self._show(solve_plan(case, given.edited(edited)), compared_with)

    def _meant(self, id_: str, kind: str) -> str | float:
        """A type, or the seats that one of the steps such as `+30` stands for."""
        study = self._prepared.study
        if kind not in self._steps or id_ not in study.sites.ids:
            return kind
        return max(float(study.seats_today[study.sites.ids.index(id_)]) + float(kind), 0.0)

    def _show(self, outcome: Outcome, compared_with: str) -> dict[str, Any]:
        self._collector.add(PLAN, outcome, compared_with)
        result, number = self._collector.result(), next(self._numbers)
        flows = result.layers["plan_flows"]
        result = replace(
            result,
            layers=result.layers
            | {"plan_flows": flows[flows["students"] >= symbols.min_flow(result)]},
        )
        folder = self._scratch / str(number)
        folder.mkdir()
        shutil.rmtree(self._scratch / str(number - _ANSWERS_KEPT), ignore_errors=True)
        write_geopackage(
            result,
            self._say,
            folder / "plan.gpkg",
            [f"plan_{kind}" for kind in ("schools", "zones", "flows")],
        )
        plan = result.summary["scenarios"][PLAN]
        steps = [f"{added:+g}" for added in outcome.seats - outcome.before.seats]
        types = {
            id_: step if step in self._steps and "capacity" in school else school["type"]
            for (id_, school), step in zip(plan["schools"].items(), steps, strict=True)
        }
        store.write_plan(plan["schools"], folder / "plan.csv")
        return {
            "event": "answer",
            "html": self._page.render(result=with_names(result, self._say)),
            "geopackage": str(folder / "plan.gpkg"),
            "plan_file": str(folder / "plan.csv"),
            "types": types,
            "objective": plan["objective"],
        }

    def _write_locked(
        self, scenario: str | None, sizes: dict[int, Size], edited: dict[int, Size]
    ) -> tuple[Path, list[str]]:
        """A study beside the first that holds the edited sites as they are, and what it eases."""
        scenarios = self._prepared.study.settings.scenarios
        rules = scenarios[scenario or next(iter(scenarios))]
        outcome = solve_plan(pose(self._collector.today, rules), PlanFile(sizes | edited))
        study = self._prepared.study
        edits = {
            study.sites.ids[site]: f"{size.seats:.12g}"
            if self._steps and size.seats
            else study.type_names[size.type]
            for site, size in edited.items()
        }
        eased = eased_rules(outcome)
        kept = rules.model_dump(exclude_defaults=True, exclude={"safeguards"})
        notes = [f"{key} is eased from {kept[key]} to {value}." for key, value in eased.items()]
        kept |= eased
        kept["locked"] = [id_ for id_ in rules.locked if id_ not in edits]
        kept["allowed_types"] = rules.allowed_types | {id_: [kind] for id_, kind in edits.items()}
        content = as_written(self._request.settings) | {"scenarios": {"around_your_edits": kept}}
        path = next(
            path
            for path in (
                self._path.with_name(f"{self._path.stem}_edited_{n}.toml") for n in count(1)
            )
            if not path.exists()
        )
        heading = " ".join(["The sites under allowed_types are held as edited.", *notes])
        with replacing_file(path) as draft:
            draft.write_text(format_settings(content, heading), encoding="utf-8")
        return path, notes
