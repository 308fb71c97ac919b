"""Whole maps: a plan with its insets and legend, and the surroundings of one change."""

from string import ascii_uppercase

import numpy as np
import shapely

from schoolloc_gis.arrays import Floats
from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.boundaries.levels import mapped_levels
from schoolloc_gis.outputs.briefs import Brief
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.maps import legend
from schoolloc_gis.outputs.maps.boundary_map import BoundaryMap
from schoolloc_gis.outputs.maps.frames import Frame, crowded_towns, frame_around
from schoolloc_gis.outputs.maps.ground import Ground
from schoolloc_gis.outputs.maps.marks import Page, Text
from schoolloc_gis.outputs.maps.panel import PlanMap, name_lines
from schoolloc_gis.outputs.maps.paper_style import paper_map
from schoolloc_gis.result import Result, all_plans

WIDTH = 540.0
_TALLEST = 480.0
_INSET = 176.0
_GAP = 6.0
_MOST_INSETS = 3
_LOCAL_HEIGHT = 250.0
_POINTS_PER_NAME = 9_000  # square points of map for each change that is named and not just numbered
_MOST_LISTED = 90
_FIRST_LISTED = 30


class Sheets:
    """The maps of one result, each drawn once."""

    def __init__(self, result: Result, say: Language) -> None:
        self.result = result
        self.say = say
        self.ground = Ground(result)
        self._plans: dict[str, PlanMap] = {}
        self._pages: dict[str, list[Page]] = {}
        self._by_level: dict[str, list[list[Page]]] = {}
        self._extent = self._peopled_extent()

    def plan(self, name: str) -> PlanMap:
        """What draws a plan's frames."""
        if name not in self._plans:
            self._plans[name] = PlanMap(self.ground, name, self.say)
        return self._plans[name]

    def whole(self, name: str) -> list[Page]:
        """A plan's map in the study's style, and then any list of the changes that it numbers."""
        if by_level := self.by_level(name):
            return [page for pages in by_level for page in pages]
        if name not in self._pages:
            is_paper = symbols.output_of(self.result)["map_style"] == "paper"
            plan = self.plan(name)
            self._pages[name] = (
                [paper_map(plan, self._main_frame(WIDTH))] if is_paper else self._changes(plan)
            )
        return self._pages[name]

    def by_level(self, name: str) -> list[list[Page]]:
        """For a plan that is shown by its boundaries: as `whole`, for each level."""
        if symbols.output_of(self.result)["map_style"] == "paper":
            return []
        if name not in self._by_level:
            self._by_level[name] = []
            for level in mapped_levels(self.result, name):
                plan = BoundaryMap(self.ground, name, self.say, level)
                pages = self._changes(plan, plan.key())
                if level.title:
                    title = self.say.labelled(self.say("Level"), level.title)
                    titled = legend.paragraph(title, 10, WIDTH, is_bold=True)
                    titled.append(pages[0], 3)
                    pages[0] = titled
                self._by_level[name].append(pages)
        return self._by_level[name]

    def local(self, name: str, brief: Brief) -> Page | None:
        """One change, with the schools at the other end of its moves, if it has a position."""
        plan = self.plan(name)
        moves = brief.moves
        if np.isnan(plan.xy[brief.rows]).any():
            return None
        rows = list(dict.fromkeys([*brief.rows, *moves["source"], *moves["target"]]))
        around = np.vstack([plan.xy[rows], self.ground.origins[brief.zone_rows]])
        frame = frame_around(around, WIDTH, _LOCAL_HEIGHT, 30)
        scale = plan.scale_for(frame, moves)
        page = plan.draw(
            frame,
            scale,
            {row: name_lines(f"{brief.number} {plan.names[row]}") for row in brief.rows},
            moves=moves,
            also_named={row: plan.names[row] for row in rows[len(brief.rows) :]},
        )
        page.append(legend.change_legend(plan, scale, WIDTH, moves), 7)
        return page

    def _peopled_extent(self) -> Floats:
        """All schools and students, with the zones unless they reach far beyond those."""
        ground = self.ground
        layers = self.result.layers
        is_used = np.any(
            [layers[f"{name}_schools"]["action"] != "unused" for name in all_plans(self.result)],
            axis=0,
        )
        has_students = layers["baseline_zones"]["students"].to_numpy() > 0
        xy = np.vstack([ground.points("baseline_schools")[is_used], ground.origins[has_students]])
        corners = np.array([np.nanmin(xy, axis=0), np.nanmax(xy, axis=0)])
        zones = shapely.total_bounds(ground.zones).reshape(2, 2)
        slack = 0.15 * np.ptp(corners, axis=0).max()
        return np.vstack([corners, np.clip(zones, corners[0] - slack, corners[1] + slack)])

    def _main_frame(self, width: float) -> Frame:
        across, down = np.ptp(self._extent, axis=0) + 1
        return frame_around(
            self._extent, width, float(np.clip(width * down / across, 260, _TALLEST)), 10
        )

    def _layout(self, plan: PlanMap) -> tuple[Frame, list[tuple[Frame, float, float]]]:
        """The main frame, and each inset with its corner: beside a tall area, under a wide one."""
        across, down = np.ptp(self._extent, axis=0)
        is_tall = down > 0.85 * across
        main = self._main_frame(WIDTH - (_INSET + _GAP) if is_tall else WIDTH)
        shown = (plan.actions != "unused") & ~np.isnan(plan.xy[:, 0])
        towns = crowded_towns(main, plan.xy[shown], plan.actions[shown] != "keep", _MOST_INSETS)
        if not towns:
            return self._main_frame(WIDTH), []
        side = ((main.height if is_tall else WIDTH) + _GAP) / len(towns)
        insets = []
        for k, xy in enumerate(towns):
            if is_tall:
                insets.append((frame_around(xy, _INSET, side - _GAP, 20), WIDTH - _INSET, k * side))
            else:
                frame = frame_around(xy, side - _GAP, _INSET, 20)
                insets.append((frame, k * side, main.height + _GAP))
        return main, insets

    def _changes(self, plan: PlanMap, land: legend.Block | None = None) -> list[Page]:
        main, insets = self._layout(plan)
        scale = plan.scale_for(main, plan.moves)
        page = Page(WIDTH)
        numbers = _to_label(plan)
        left = dict(numbers)
        listed = set[int]()
        frames = [*insets, (main, 0.0, 0.0)]
        windows = {
            letter: frame for letter, (frame, _, _) in zip(ascii_uppercase, insets, strict=False)
        }
        for k, (frame, x, y) in enumerate(frames):
            inside = frame.holds(plan.xy)
            own = {row: left.pop(row) for row in list(left) if inside[row]}
            is_roomy = len(own) * _POINTS_PER_NAME <= frame.width * frame.height
            labels = {
                row: name_lines(f"{number} {plan.names[row]}") if is_roomy else [str(number)]
                for row, number in own.items()
            }
            if frame is main:
                panel = plan.draw(frame, scale, labels, windows=windows)
            else:
                panel = plan.draw(
                    frame, scale, labels, title=ascii_uppercase[k] + self._town_in(frame)
                )
            named = {mark.lines for mark, _, _ in panel.marks if isinstance(mark, Text)}
            listed |= {row for row in own if not is_roomy or tuple(labels[row]) not in named}
            page.place(panel, x, y)
        page.append(legend.change_legend(plan, scale, WIDTH, plan.moves, land), 8)
        labelled = {number for row, number in numbers.items() if row not in left}
        if unnamed := len(set(plan.numbers.values()) - labelled):
            note = self.say(
                "Changes that this map cannot name: {count:,}. The report lists them all, and "
                "each has a brief.",
                count=unnamed,
            )
            page.append(legend.paragraph(note, 7.2, WIDTH, symbols.ORIGIN), 6)
        in_order = {row: number for row, number in numbers.items() if row in listed}
        return [page, legend.numbered_list(plan, in_order, WIDTH)] if listed else [page]

    def _town_in(self, frame: Frame) -> str:
        inside = np.flatnonzero(frame.holds(self.ground.place_xy))
        return f": {self.ground.place_names[inside[0]]}" if len(inside) else ""


def _to_label(plan: PlanMap) -> dict[int, int]:
    """By row, the number of each change. Of too many, the closures and openings, or the first."""
    if len(plan.numbers) <= _MOST_LISTED:
        return plan.numbers
    majors = int(plan.is_major.sum())
    last = majors if 0 < majors <= _MOST_LISTED else _FIRST_LISTED
    return {row: number for row, number in plan.numbers.items() if number <= last}
