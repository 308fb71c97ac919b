"""One study kept in memory, on which the what-if panel tries plans."""

import json
import shutil
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from schoolloc_gis.bridge.easing import eased_rules
from schoolloc_gis.bridge.edits import Edit, added_points, with_edits
from schoolloc_gis.bridge.new_sites import SiteAdder
from schoolloc_gis.bridge.spans import span_choices
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing
from schoolloc_gis.outputs import store, symbols, wording
from schoolloc_gis.outputs.gis_files import write_geopackage
from schoolloc_gis.outputs.language import EDITED
from schoolloc_gis.outputs.naming import with_names
from schoolloc_gis.outputs.safe_folder import SUMMARY, replacing_file
from schoolloc_gis.outputs.web.report import page_templates
from schoolloc_gis.pipeline.collect import Collector
from schoolloc_gis.pipeline.prepare import make_request, prepare
from schoolloc_gis.progress import Progress
from schoolloc_gis.search.cases import pose
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.problem.rules import RULES
from schoolloc_gis.study.consistency import PLAN
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.plan_file import describe_links, read_plan, words_in
from schoolloc_gis.study.plan_levels import spans_in
from schoolloc_gis.study.readers.study_file import format_settings
from schoolloc_gis.study.settings.defaults import TYPE_SEATS
from schoolloc_gis.study.settings.relocation import as_written
from schoolloc_gis.study.sites import Points

_ANSWERS_KEPT = 3  # QGIS may still have the last few open
_DRAWN = ("schools", "moves", "zones")


class WhatIf:
    """Scores edited plans, and writes each one's layers into a scratch folder."""

    def __init__(
        self, study: Path, scratch: Path, progress: Progress, language: str | None = None
    ) -> None:
        self._path = study
        self._scratch = scratch
        self._request = make_request(study)
        self._language = language
        self._progress = progress
        self._numbers = count()
        self._load(())

    def _load(self, plan_files: tuple[Path, ...]) -> None:
        """Prepare the study, so that it can take the spans of some plans."""
        request = replace(
            self._request, plan_files=plan_files, findings=deepcopy(self._request.findings)
        )
        prepared = prepare(request.with_options({"language": self._language}), self._progress)
        self._progress("Solving", 0)
        # The roads are on the user's map already, and are slow to prepare for ours.
        self._plain = replace(
            prepared, travel=replace(prepared.travel, roads=None, diagnostics=None)
        )
        self._collector = Collector(self._plain, "evaluate", with_areas=False)
        self._points = Points()
        self._say = store.language_of(self._collector.result())
        self._page = page_templates(self._say).get_template("what_if.html")
        self._horizons: dict[str | None, tuple[Horizon, str]] = {}
        self._adder = SiteAdder(prepared)

    def choices(self) -> dict[str, Any]:
        """The types and their labels, the sizes of a classroom and a new school, and more."""
        study = self._plain.study
        result = self._collector.result()
        classroom = study.settings.schools.classroom
        seats = study.seats_today[study.sites.today > 0]
        types = [
            (kind, wording.type_label(result, kind, self._say, is_range=False))
            for kind in study.settings.types
        ]
        usual = float(np.median(seats)) if len(seats) else TYPE_SEATS["medium"]
        return {
            "types": types,
            "classroom": classroom,
            "new_size": max(round(usual / classroom), 1) * classroom if classroom else types[0][0],
            "has_boundaries": study.zoned_site is not None,
            "can_route": self._plain.travel.source != "table",
        }

    def answer(self, base: str, edits: list[Edit], lock: bool = False) -> dict[str, Any]:
        """Score a plan file (or today's schools) with some edits, or with `lock` write a study."""
        levels = self._plain.study.levels
        narrowing = self._plain.narrowing
        named = narrowing.sites_among(words_in(Path(base))) if base and narrowing else set()
        if not named.issubset(self._plain.study.sites.ids):
            self._request = replace(self._request, plan_sites=self._request.plan_sites | named)
            self._load((Path(base),))
        elif base and any(map(levels.cuts_a_band, spans_in(Path(base), levels))):
            self._load((Path(base),))
        self._place(
            {
                id_: at
                for id_, at in (_points_of(base) | added_points(edits)).items()
                if id_ not in self._plain.study.sites.ids
            }
        )
        study = self._collector.prepared.study
        files = self._plain.files
        # A scenario's own plan is scored under its subsidy, demand and rules.
        name = Path(base).stem.removesuffix(EDITED)
        scenario = name if name in study.settings.scenarios else None
        given = with_edits(
            read_plan(Path(base), study, files) if base else Plan(), edits, study, files
        )
        if lock:
            path, eased = self._write_locked(
                scenario, given, {edit["site"] for edit in edits if edit["do"] != "zone"}
            )
            has_links = bool(given.receiving or given.mergers or given.zones or given.levels)
            return {"event": "locked", "study": str(path), "eased": eased, "has_links": has_links}
        if scenario not in self._horizons:
            self._horizons[scenario] = self._collector.pose(scenario, scenario or PLAN)
        return self._show(given, *self._horizons[scenario])

    def _place(self, points: Points) -> None:
        """Give the study these added sites, and no others."""
        if points == self._points:
            return
        is_more = self._points.items() <= points.items()
        prepared = self._collector.prepared if is_more else self._plain
        if new := {id_: at for id_, at in points.items() if not (is_more and id_ in self._points)}:
            prepared = self._adder.with_sites(prepared, new)
        self._collector = Collector(prepared, "evaluate", with_areas=False)
        self._points = points
        self._horizons = {}

    def _show(self, given: Plan, horizon: Horizon, compared_with: str) -> dict[str, Any]:
        study = self._collector.prepared.study
        links = describe_links(given, study)
        self._collector.add_plan(PLAN, horizon, horizon.solve(given), compared_with, **links)
        result = with_names(self._collector.result(), self._say)
        number = next(self._numbers)
        folder = self._scratch / str(number)
        schools = result.layers["plan_schools"]
        folder.mkdir()
        shutil.rmtree(self._scratch / str(number - _ANSWERS_KEPT), ignore_errors=True)
        drawn = [kind for kind in _DRAWN if f"plan_{kind}" in result.layers]
        write_geopackage(
            result, self._say, folder / "plan.gpkg", [f"plan_{kind}" for kind in drawn]
        )
        plan = result.summary["scenarios"][PLAN]
        store.write_plan(plan["schools"], folder / "plan.csv", links.get("links"))
        listed = schools.sort_values("name")[
            ["id", "name", "type", "capacity", "capacity_before", "locked"]
        ].copy()
        listed["levels"] = [plan["schools"][id_].get("levels", "") for id_ in listed["id"]]
        return {
            "event": "answer",
            "html": self._page.render(result=result),
            "geopackage": str(folder / "plan.gpkg"),
            "layers": drawn,
            "shading": self._say.shading_title(symbols.shading_of(result, PLAN)),
            "plan_file": str(folder / "plan.csv"),
            "sites": store.plain_json(listed.to_dict("records")),
            "spans": span_choices(study, given.levels.values()),
            "objective": plan["objective"],
        }

    def _write_locked(
        self, scenario: str | None, given: Plan, edited: set[str]
    ) -> tuple[Path, list[str]]:
        """A study beside the first that holds the edited sites as they are, and what it eases."""
        study = self._collector.prepared.study
        scenario = scenario or next(iter(study.settings.scenarios))
        rules = study.settings.scenarios[scenario]
        outcome = pose(self._collector.today, rules).solve(Plan(given.sizes))
        edits = {
            study.sites.ids[site]: f"{size.seats:.12g}"
            if study.settings.schools.classroom and size.seats
            else study.type_names[size.type]
            for site, size in given.sizes.items()
            if study.sites.ids[site] in edited
        }
        eased = eased_rules(outcome)
        kept = rules.model_dump(exclude_defaults=True, exclude={"safeguards"})
        notes = [f"{key} is eased from {kept[key]} to {value}." for key, value in eased.items()]
        kept = {key: value for key, value in (kept | eased).items() if value is not None}
        kept["locked"] = [id_ for id_ in rules.locked if id_ not in edits]
        kept["allowed_types"] = rules.allowed_types | {id_: [kind] for id_, kind in edits.items()}
        content = as_written(self._request.settings) | {"scenarios": {scenario + EDITED: kept}}
        if points := study.settings.candidates.points:
            content["candidates"] = content.get("candidates", {}) | {"points": points}
        if held := [
            id_
            for id_, is_locked in zip(study.sites.ids, study.sites.is_locked, strict=True)
            if is_locked and id_ in edits
        ]:
            raise InputError(
                f"These schools are locked, so no search may change them: {listing(held)}. Undo "
                "those edits, or unlock them."
            )
        names = (self._path.with_name(f"{self._path.stem}_edited_{n}.toml") for n in count(1))
        path = next(path for path in names if not path.exists())
        heading = " ".join(["The sites under allowed_types are held as edited.", *notes])
        with replacing_file(path) as draft:
            draft.write_text(format_settings(content, heading), encoding="utf-8")
        return path, [
            rule.describe(self._say, eased[rule.key])
            for rule in RULES
            if rule.describe and eased.get(rule.key)
        ] + [self._say("A school may be cut below its roll.")] * ("protect_rolls" in eased)


def _points_of(plan: str) -> Points:
    """The sites that had been added to the study whose results hold a plan."""
    with suppress(OSError, ValueError, LookupError):
        summary = (Path(plan).parents[1] / SUMMARY).read_text(encoding="utf-8")
        points = json.loads(summary)["provenance"]["settings"]["candidates"]["points"]
        return {id_: (at[0], at[1]) for id_, at in points.items()}
    return {}
