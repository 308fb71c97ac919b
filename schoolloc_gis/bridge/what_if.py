"""One study kept in memory, on which the what-if panel tries plans."""

import shutil
from copy import deepcopy
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from schoolloc_gis.bridge.around_edits import describe_eased, write_study_around
from schoolloc_gis.bridge.boundary_styles import write_boundary_styles
from schoolloc_gis.bridge.boundary_view import BoundaryView
from schoolloc_gis.bridge.edits import Edit, Editor, added_points
from schoolloc_gis.bridge.figures import key_figures, school_rows
from schoolloc_gis.bridge.new_sites import SiteAdder
from schoolloc_gis.bridge.spans import span_choices
from schoolloc_gis.outputs import store, symbols, wording
from schoolloc_gis.outputs.gis_files import write_geopackage, write_layer
from schoolloc_gis.outputs.language import EDITED
from schoolloc_gis.outputs.naming import with_names
from schoolloc_gis.outputs.qgis.styles import geometry_kind
from schoolloc_gis.outputs.web.report import page_templates
from schoolloc_gis.pipeline.collect import Collector
from schoolloc_gis.pipeline.prepare import make_request, prepare
from schoolloc_gis.progress import Progress
from schoolloc_gis.result import Result, all_plans
from schoolloc_gis.search.cases import Outcome
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.study.consistency import PLAN
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.plan_file import describe_links, new_sites, read_plan, words_in
from schoolloc_gis.study.plan_levels import spans_in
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
        result = self._collector.result()
        self._say = store.language_of(result)
        self._page = page_templates(self._say).get_template("what_if.html")
        self._horizons: dict[str, tuple[Horizon, str]] = {}
        self._starts: dict[bytes, Plan] = {}
        self._adder = SiteAdder(prepared)
        zone_shapes = geometry_kind(result.layers["baseline_zones"])
        self._view = None
        if prepared.study.zoned_site is not None and zone_shapes:
            self._view = BoundaryView(prepared.study, result.layers["baseline_zones"].crs)
            are_areas = zone_shapes == "Polygon"
            self._styles = write_boundary_styles(self._scratch, self._say, are_areas=are_areas)

    def choices(self) -> dict[str, Any]:
        """What the panel can offer: types, sizes, scenarios, and the levels that have maps."""
        study = self._plain.study
        result = self._collector.result()
        classroom = study.settings.schools.classroom
        seats = study.seats_today[study.sites.today > 0]
        types = [
            (kind, wording.type_label(result, kind, self._say, is_range=False))
            for kind in study.settings.types
        ]
        usual = float(np.median(seats)) if len(seats) else TYPE_SEATS["medium"]
        scenarios = study.settings.scenarios
        return {
            "types": types,
            "classroom": classroom,
            "new_size": max(round(usual / classroom), 1) * classroom if classroom else types[0][0],
            "can_route": self._plain.travel.source != "table",
            "boundary_maps": self._view.titles if self._view else [],
            "boundary_spans": self._view.spans if self._view else [],
            "scenarios": [(name, self._say.plan_title(name)) for name in scenarios],
            "warning_colour": symbols.CLOSED,
        }

    def answer(
        self,
        base: str,
        edits: list[Edit],
        *,
        rules: str | None = None,
        points: Points | None = None,
        view: int = -1,
        want: str = "answer",
    ) -> dict[str, Any]:
        """Score a plan with some edits.

        Args:
            base: The plan file that the edits start from, or "" for today's schools.
            edits: The edits.
            rules: The scenario whose subsidy, students and rules count, or "" for none. By default
                it is the one that the plan file is named after, or else the first that redraws.
            points: Sites that the plan file needs and does not place.
            view: Which of the `boundary_maps` to draw, or -1 for the map of gains and losses.
            want: `answer` for all that the panel shows, `figures` for a comparison, or `locked`
                for the study that optimises the rest.
        """
        start = self._start_from(base, (points or {}) | added_points(edits))
        study = self._collector.prepared.study
        scenario = self._scenario_named(base, rules)
        if want == "locked":
            scenario = scenario or next(iter(study.settings.scenarios))
        if scenario not in self._horizons:
            self._horizons[scenario] = self._collector.pose(scenario or None, scenario or PLAN)
        horizon, compared_with = self._horizons[scenario]
        editor = Editor(start, horizon.cases[-1], self._plain.files)
        for edit in edits:
            editor.apply(edit)
        plan = editor.finish()
        if want == "locked":
            settings = as_written(self._request.settings)
            path, eased = write_study_around(editor, horizon, scenario, settings, self._path)
            limits = describe_eased(eased, self._say)
            return {
                "event": want,
                "study": str(path),
                "scenario": scenario + EDITED,
                "eased": limits,
            }

        outcomes = horizon.solve(plan)
        links = describe_links(plan, study)
        self._collector.add_plan(PLAN, horizon, outcomes, compared_with, **links)
        result = with_names(self._collector.result(), self._say)
        summary = result.summary["scenarios"][PLAN]
        names = list(result.layers["plan_schools"]["name"])
        plan_file = self._scratch / "plan.csv"
        store.write_plan(summary["schools"], plan_file, links.get("links"))
        answer = {
            "event": want,
            "rules": scenario,
            "objective": summary["objective"],
            "figures": key_figures(summary, outcomes[-1], self._say),
            "warnings": self._view.warnings(outcomes[-1], names, self._say) if self._view else [],
            "plan_text": plan_file.read_bytes().decode("utf-8"),
        }
        if want == "figures":
            return answer
        before = all_plans(result)[compared_with]
        sites = school_rows(summary, outcomes[-1], names, self._say)
        return answer | {
            "figures_before": key_figures(before, outcomes[-1].before, self._say),
            "html": self._page.render(result=result),
            "sites": store.plain_json(self._with_boundaries(sites, outcomes[-1])),
            "spans": span_choices(study, plan.levels.values()),
            **self._draw(result, outcomes[-1], editor, view),
        }

    def _scenario_named(self, base: str, rules: str | None) -> str:
        scenarios = self._plain.study.settings.scenarios
        if rules is None and not base:
            return next((name for name, each in scenarios.items() if each.redraw), "")
        name = Path(base).stem if rules is None else rules
        return next((own for own in (name, name.removesuffix(EDITED)) if own in scenarios), "")

    def _start_from(self, base: str, points: Points) -> Plan:
        """Make the study ready for a plan file and some added sites, and read that file."""
        if not base:
            self._place(points)
            return Plan()
        path = Path(base)
        levels = self._plain.study.levels
        narrowing = self._plain.narrowing
        named = narrowing.sites_among(words_in(path)) if narrowing else set()
        if not named.issubset(self._plain.study.sites.ids):
            self._request = replace(self._request, plan_sites=self._request.plan_sites | named)
            self._load((path,))
        elif any(map(levels.cuts_a_band, spans_in(path, levels))):
            self._load((path,))
        self._place(new_sites(path) | points)
        content = path.read_bytes()
        if content not in self._starts:
            study = self._collector.prepared.study
            self._starts[content] = read_plan(path, study, self._plain.files)
        return self._starts[content]

    def _place(self, wanted: Points) -> None:
        """Give the study these added sites, and no others."""
        known = set(self._plain.study.sites.ids)
        points = {id_: (at[0], at[1]) for id_, at in wanted.items() if id_ not in known}
        if points == self._points:
            return
        is_more = self._points.items() <= points.items()
        prepared = self._collector.prepared if is_more else self._plain
        if new := {id_: at for id_, at in points.items() if not (is_more and id_ in self._points)}:
            prepared = self._adder.with_sites(prepared, new)
        self._collector = Collector(prepared, "evaluate", with_areas=False)
        self._points = points
        self._horizons = {}
        self._starts = {}

    def _with_boundaries(
        self, rows: list[dict[str, Any]], outcome: Outcome
    ) -> list[dict[str, Any]]:
        """The sites' rows, each with its `colour` and the boundary `maps` that it belongs on."""
        if self._view is None:
            return rows
        study = outcome.study
        colours = self._view.colours(outcome)
        spans = np.where(outcome.layout > 0, outcome.spans, outcome.before.spans)
        is_on_map = offers(spans[:, None], study.levels.bands[self._view.bands])
        maps = dict(zip(study.sites.ids, map(np.flatnonzero, is_on_map), strict=True))
        return [
            row | {"colour": colours.get(row["id"], ""), "maps": maps[row["id"]].tolist()}
            for row in rows
        ]

    def _draw(self, result: Result, outcome: Outcome, editor: Editor, view: int) -> dict[str, Any]:
        """Write a plan's layers into a new GeoPackage, and say what it holds."""
        number = next(self._numbers)
        path = self._scratch / str(number) / "plan.gpkg"
        path.parent.mkdir()
        shutil.rmtree(self._scratch / str(number - _ANSWERS_KEPT), ignore_errors=True)
        if self._view is None or not 0 <= view < len(self._view.bands):
            kinds = [kind for kind in _DRAWN if f"plan_{kind}" in result.layers]
            write_geopackage(result, self._say, path, [f"plan_{kind}" for kind in kinds])
            shading = self._say.shading_title(symbols.shading_of(result, PLAN))
            return {"geopackage": str(path), "layers": kinds, "shading": shading, "view": -1}
        band = self._view.bands[view]
        level = outcome.study.levels.bands[band]
        schools = result.layers["plan_schools"]
        is_shown = offers(outcome.spans | outcome.before.spans, level)
        of_level = replace(result, layers=result.layers | {"plan_schools": schools[is_shown]})
        write_geopackage(of_level, self._say, path, ["plan_schools"])
        layers = self._view.layers(outcome, band, result.layers["plan_zones"], editor.is_locked)
        for kind, layer in layers.items():
            write_layer(layer, path, f"plan_{kind}")
        return {
            "geopackage": str(path),
            "layers": ["schools", *layers],
            "styles": self._styles,
            "view": view,
        }
