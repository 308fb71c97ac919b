"""A plan's map at one level, with each school's boundary in that school's colour."""

import numpy as np
import shapely

from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.boundaries.colours import school_colours
from schoolloc_gis.outputs.boundaries.levels import Level
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.maps.frames import Frame
from schoolloc_gis.outputs.maps.ground import Ground, hatching
from schoolloc_gis.outputs.maps.legend import Block, Entry
from schoolloc_gis.outputs.maps.marks import Mark, Paint, polyline, rectangle, traced
from schoolloc_gis.outputs.maps.panel import PlanMap
from schoolloc_gis.result import all_plans

_EDGE = Paint(None, symbols.INK, 0.6)
_OLD_EDGE = Paint(None, symbols.PAPER, 1.5)
_ROAD_OPACITY = 0.45
_POINTS_PER_NAME = 2_500  # square points of map for each school that is named


class BoundaryMap(PlanMap):
    """Leaves out the schools of other levels. Hatching shows who moves, so it has no arrows.

    Args:
        ground: The land that all of a result's maps share.
        name: The plan's key in the summary.
        say: The reader's language.
        level: The set of boundaries to draw.
    """

    def __init__(self, ground: Ground, name: str, say: Language, level: Level) -> None:
        super().__init__(ground, name, say)
        result = ground.result
        zones = result.layers[f"{name}_zones"]
        own = level.boundaries(result, name)
        today = level.boundaries(result, all_plans(result)[name]["compared_with"])
        colours = school_colours(result)
        self._colours = np.array([colours[id_] for id_ in own["id"]])
        self._shapes = own.geometry.to_crs(ground.crs).to_numpy()
        self._reassigned = ground.zoned_land[level.is_reassigned(zones)]
        self._unzoned = ground.zoned_land[level.schools(zones)[1] == ""]
        self._today = today.geometry.to_crs(ground.crs).to_numpy()
        if not len(self._reassigned):
            self._today = self._today[:0]

        ids = self.schools["id"]
        is_zoned = ids.isin([*own["id"], *today["id"]]).to_numpy()
        elsewhere = ids.isin(list(all_plans(result)[name]["boundaries"]["schools"])).to_numpy()
        is_shown = is_zoned | ((self.actions != "keep") & ~elsewhere)
        self.xy = np.where(is_shown[:, None], self.xy, np.nan)
        self.actions = np.where(is_shown, self.actions, "unused")
        self.seats = np.where(is_shown, self.seats, 0.0)
        self.numbers = {row: number for row, number in self.numbers.items() if is_shown[row]}
        self.is_major = self.is_major[is_shown[self.changed]]
        self.changed = self.changed[is_shown[self.changed]]
        self.moves = self.moves.iloc[:0]

    def land(self, frame: Frame) -> list[Mark]:
        """The boundaries. Today's lie under them in white, so they stand out where they moved."""
        shapes = frame.cut(self._shapes)
        marks: list[Mark] = [
            rectangle(0, 0, frame.width, frame.height, Paint(symbols.PAPER)),
            traced(frame.cut(self._unzoned), Paint(symbols.LAND, symbols.LAND, 0.4)),
        ]
        for colour in np.unique(self._colours):
            marks.append(traced(shapes[self._colours == colour], Paint(str(colour))))
        marks += self.ground.faint_roads(frame, _ROAD_OPACITY)
        reassigned = frame.cut(self._reassigned)
        if not shapely.is_empty(reassigned).all():
            marks.append(hatching(reassigned, symbols.INK))
        # Outlines are cut as lines, or the frame's own edge would be drawn as a boundary.
        marks.append(traced(frame.cut(shapely.boundary(self._today)), _OLD_EDGE))
        marks.append(traced(frame.cut(shapely.boundary(self._shapes)), _EDGE))
        return marks

    def most_named(self, frame: Frame) -> float:
        """More than on other maps, since only its school's name says whose a colour is."""
        return frame.width * frame.height / _POINTS_PER_NAME

    def key(self) -> Block:
        """The legend's part for the boundaries."""
        say = self.say
        first, second = symbols.SCHOOL_COLOURS[:2]
        swatch = rectangle(0, 0.5, 14, 8, Paint(first))
        pair = [
            rectangle(x, 0.5, 7, 8, Paint(colour, _EDGE.stroke, _EDGE.width))
            for x, colour in ((0, first), (7, second))
        ]
        entries: list[Entry] = [(pair, say("a colour for each school"))]
        if len(self._reassigned):
            stripes = hatching(np.array([shapely.box(0, 0.5, 14, 8.5)]), symbols.INK)
            old_edge = polyline([(1, 4.5), (13, 4.5)], _OLD_EDGE)
            entries.append(([swatch, stripes], say("zones that change school")))
            entries.append(([swatch, old_edge], say("today's boundaries")))
        return say("Attendance boundaries"), entries
