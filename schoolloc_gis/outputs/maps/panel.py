"""One frame of a plan's map: the land, the schools, and on top the changes, named.

A *quiet* school is one that the plan leaves as it is.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.arrays import Floats, ratio
from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.changes import change_numbers, main_moves
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.maps import signs
from schoolloc_gis.outputs.maps.frames import Frame
from schoolloc_gis.outputs.maps.ground import Ground
from schoolloc_gis.outputs.maps.lettering import wrapped
from schoolloc_gis.outputs.maps.marks import (
    Dots,
    Mark,
    Page,
    Paint,
    Style,
    Text,
    polyline,
    rectangle,
    traced,
)
from schoolloc_gis.outputs.maps.placing import FAR, NEAR, Anchor, Room, spread, text_size

NAME_SIZE = 7.5
_SMALL_SIZE = 6.5
_NAME_WIDTH = 96
_POINTS_PER_PLACE = 5_500  # square points of map for each place name
_FEW_SCHOOLS = 30


@dataclass(frozen=True)
class Scale:
    """The sizes of symbols, in points, which all frames of one map share.

    Attributes:
        per_root_seat: A quiet school's radius, over the root of its seats.
        major: The radius of the symbol of a closure or an opening.
        minor: That of another change.
        per_mover: An arrow's width for each student.
    """

    per_root_seat: float
    major: float
    minor: float
    per_mover: float

    def radius(self, seats: Floats) -> Floats:
        """The radius of schools that stay as they are."""
        return np.maximum(self.per_root_seat * np.sqrt(seats), 0.5)

    def of_change(self, action: str) -> float:
        """The radius of a change's symbol."""
        return self.major if action in symbols.MAJOR else self.minor

    def arrow_width(self, students: float) -> float:
        """The width of an arrow."""
        return 0.5 + self.per_mover * students


class PlanMap:
    """Draws frames of one plan. Schools are known by their rows in its layer.

    Args:
        ground: The land that all of a result's maps share.
        name: The plan's key in the summary.
        say: The reader's language.
    """

    def __init__(self, ground: Ground, name: str, say: Language) -> None:
        self.ground = ground
        self.name = name
        self.say = say
        result = ground.result
        self.schools = result.layers[f"{name}_schools"]
        self.xy = ground.points(f"{name}_schools")
        self.shading = symbols.shading_of(result, name)
        self.values = result.layers[f"{name}_zones"][self.shading.column]
        self.actions = self.schools["action"].to_numpy()
        self.names = list(self.schools["name"])
        self.numbers = change_numbers(self.schools)
        self.changed = np.array(list(self.numbers), np.int64)
        if "year" in self.schools:
            for row in self.changed:
                self.names[row] += f" ({self.schools['year'].iloc[row]:.0f})"
        self.is_major = np.isin(self.actions[self.changed], symbols.MAJOR)
        self.seats = self.schools["capacity"].to_numpy(float)
        self._sets_scale = symbols.sets_scale(self.schools)
        self.fullness = ratio(self.schools["enrolment"].to_numpy(float), self.seats)
        self.moves = main_moves(result, name)

    def land(self, frame: Frame) -> list[Mark]:
        """What lies under the schools."""
        return self.ground.marks(frame, self.values, self.shading)

    def most_named(self, frame: Frame) -> float:
        """How many unchanged schools a frame may hold and still name them."""
        return _FEW_SCHOOLS

    def scale_for(self, frame: Frame, moves: pd.DataFrame) -> Scale:
        """Symbols as large as a frame's schools leave room for, and arrows for some moves."""
        inside = frame.holds(self.xy)
        side = math.sqrt(frame.width * frame.height)
        seats = self.seats[inside & self._sets_scale]
        shown = inside[self.changed]

        def radius(share: float, count: int, least: float, most: float) -> float:
            """A share of the gap between so many symbols, kept within two limits in points."""
            return min(max(share * side / math.sqrt(max(count, 1)), least), most)

        major = radius(0.085, (shown & self.is_major).sum(), 1.8, 5.5)
        return Scale(
            radius(0.07, len(seats), 0.8, 4) / math.sqrt(np.median(seats) if len(seats) else 200),
            major,
            min(radius(0.1, shown.sum(), 1.2, 4.8), major),
            0.6 * major / max(moves["students"].to_numpy().max(initial=0), 10),
        )

    def draw(
        self,
        frame: Frame,
        scale: Scale,
        labels: Mapping[int, list[str]],
        *,
        moves: pd.DataFrame | None = None,
        also_named: Mapping[int, str] | None = None,
        windows: Mapping[str, Frame] | None = None,
        title: str = "",
    ) -> Page:
        """Draw a frame.

        Args:
            frame: The ground to show.
            scale: The sizes of symbols.
            labels: The lines beside some changes, the first of them bold.
            moves: The arrows, if not all of the plan's main ones.
            also_named: Other schools to name. By default all, where they are few.
            windows: The insets to outline, by their letters.
            title: What the frame is called, in its corner.
        """
        page = Page(frame.width, frame.height)
        room = Room(frame.width, frame.height)
        page.add(self.land(frame))
        if symbols.output_of(self.ground.result)["all_trips"]:
            page.add(trip_lines(self.ground, self.name, frame, 0.5))
        at = frame.on_page(self.xy)
        radius = self._radii(scale)
        inside = frame.holds(self.xy)
        changed = self.changed[inside[self.changed]]
        true = at[changed]
        at[changed] = spread(true, radius[changed], frame.width, frame.height)
        room.take(np.hstack([at - radius[:, None], at + radius[:, None]])[changed])
        page.add(furniture(frame, room, self.say, windows or {}, title))
        quiet = np.flatnonzero(frame.holds(self.xy, 1) & (self.actions == "keep"))
        page.add(signs.school_dots(at[quiet], radius[quiet], self.fullness[quiet]))
        room.avoid(at[quiet])
        page.add(
            self._arrows(self.moves if moves is None else moves, at, radius, scale, inside, room)
        )
        names = [
            self._label(at[row], radius[row], labels[row], room) for row in changed if row in labels
        ]
        if also_named is None:
            few = quiet[np.argsort(-self.seats[quiet], kind="stable")]
            if len(few) > self.most_named(frame):
                few = few[:0]
            page.add(self._place_names(frame, room, of_towns=True))
            others = [
                self._quiet_name(at[row], radius[row], self.names[row], room, NEAR) for row in few
            ]
        else:
            others = [
                self._quiet_name(at[row], radius[row], name, room, FAR[:6])
                for row, name in also_named.items()
                if inside[row]
            ]
            page.add(self._place_names(frame, room, of_towns=True))
        page.add(self._place_names(frame, room, of_towns=False))
        leaders = [
            mark for label in (*others, *names) for mark in label[:-1] if not isinstance(mark, Text)
        ]
        page.add(leaders)
        page.add(_tethers(true, at[changed], radius[changed]))
        page.add(mark for label in others for mark in label if isinstance(mark, Text))
        for action in symbols.CHANGES:
            if len(own := changed[self.actions[changed] == action]):
                page.add(signs.change_signs(action, at[own], scale.of_change(action)))
        page.add(mark for label in names for mark in label if isinstance(mark, Text))
        page.add([rectangle(0, 0, frame.width, frame.height, Paint(None, symbols.TODAY, 0.6))])
        return page

    def _radii(self, scale: Scale) -> Floats:
        """How far each site's symbol reaches."""
        radius = scale.radius(self.seats)
        radius[self.changed] = 1.15 * np.where(self.is_major, scale.major, scale.minor)
        return radius

    def _arrows(
        self,
        moves: pd.DataFrame,
        at: Floats,
        radius: Floats,
        scale: Scale,
        inside: np.ndarray,
        room: Room,
    ) -> list[Mark]:
        marks = []
        seen = moves[inside[moves["source"]] & inside[moves["target"]]]
        for source, target, students in zip(
            seen["source"], seen["target"], seen["students"], strict=True
        ):
            path = signs.arrow_path(at[source], at[target], (radius[source], radius[target] + 0.5))
            if len(path):
                marks.append(signs.arrow(path, scale.arrow_width(students)))
                room.avoid(path[::2])
        return marks

    def _label(self, at: Floats, radius: float, lines: list[str], room: Room) -> list[Mark]:
        """A change's label. Where that finds no room, its number alone, which starts it."""
        for tried in (lines, lines[0].split()[:1]):
            if found := room.find(at, radius, text_size(tried, NAME_SIZE, is_bold=True), FAR):
                text = _text_in(found, tried, NAME_SIZE, symbols.INK, "bold")
                return [*_leader(at, radius, found[0]), replace(text, role="change-name")]
        return []

    def _quiet_name(
        self, at: Floats, radius: float, name: str, room: Room, gaps: tuple[float, ...]
    ) -> list[Mark]:
        lines = wrapped(name, _SMALL_SIZE, _NAME_WIDTH, 2)
        if found := room.find(at, radius, text_size(lines, _SMALL_SIZE), gaps, is_shy=gaps == NEAR):
            text = _text_in(found, lines, _SMALL_SIZE, symbols.ORIGIN, "normal")
            return [*_leader(at, radius, found[0]), text]
        return []

    def _place_names(self, frame: Frame, room: Room, *, of_towns: bool) -> list[Mark]:
        """Towns, which come before the quiet schools' names, or the villages, which come after."""
        ground = self.ground
        marks = list[Mark]()
        inside = np.flatnonzero(frame.holds(ground.place_xy, 6))
        for k in inside[: int(frame.width * frame.height / _POINTS_PER_PLACE)]:
            is_town = ground.is_town[k]
            if is_town != of_towns:
                continue
            size = 8.5 if is_town else _SMALL_SIZE
            lines = [ground.place_names[k]]
            at = frame.on_page(ground.place_xy[k])
            gaps = FAR[:4] if is_town else NEAR
            if found := room.find(at, 1, text_size(lines, size), gaps, is_shy=True):
                marks.append(_text_in(found, lines, size, symbols.PLACE, "italic"))
        return marks


def name_lines(text: str) -> list[str]:
    """A change's name, as the lines of its label."""
    return wrapped(text, NAME_SIZE, _NAME_WIDTH, 3)


def trip_lines(ground: Ground, name: str, frame: Frame, strength: float) -> list[Mark]:
    """A line for the trips from each zone to each school, in a few classes of weight.

    Args:
        ground: The land that all of a result's maps share.
        name: The plan's key in the summary.
        frame: The ground that is shown, and its size on the page.
        strength: From 0 to 1: how wide and dark the lines are.
    """
    result = ground.result
    flows = result.layers[f"{name}_flows"]
    flows = flows[(flows["students"] >= symbols.min_flow(result)) & flows.geometry.notna()]
    lines = frame.cut(flows.geometry.to_crs(ground.crs).to_numpy())
    weight = np.minimum(flows["students"].to_numpy() / symbols.heavy_flow(result), 1)
    weight = np.where(shapely.is_empty(lines), -1, (5 * weight).round() / 5)
    return [
        traced(
            lines[weight == each],
            Paint(
                None,
                symbols.FLOW,
                0.2 + strength * each,
                strength * symbols.flow_opacity(each, len(flows)),
            ),
        )
        for each in np.unique(weight[weight >= 0])
    ]


def furniture(
    frame: Frame, room: Room, say: Language, windows: Mapping[str, Frame], title: str
) -> list[Mark]:
    """The scale bar, the title, and the outlines of insets. Each goes where no change is.

    Args:
        frame: The ground that is shown, and its size on the page.
        room: What is taken in the frame. It gains what is drawn here.
        say: The reader's language.
        windows: The insets to outline, by their letters.
        title: What the frame is called, or "".
    """
    rough = frame.width * frame.metres_per_point / 5_000
    power = 10 ** math.floor(math.log10(rough))
    km = max(step * power for step in (1, 2, 5) if step * power <= rough)
    length = 1000 * km / frame.metres_per_point
    text = say("{km:g} km", km=km)
    marks: list[Mark] = []
    size = text_size([text], _SMALL_SIZE) + np.array([length + 3, 0])
    corners = [(x, y) for y in (frame.height - 3, 3) for x in (3, frame.width - 3)]
    tries = (
        room.find(np.array(corner), 0, size, gaps)
        for gaps in (NEAR, FAR)
        for corner in corners[: 2 if title else 4]
    )
    if found := next(filter(None, tries), None):
        left, top, _, bottom = found[0]
        bar = [
            (left, bottom - 5),
            (left, bottom - 2),
            (left + length, bottom - 2),
            (left + length, bottom - 5),
        ]
        marks += [
            polyline(bar, Paint(None, symbols.INK, 0.7)),
            Text(left + length + 3, top, (text,), _SMALL_SIZE, has_halo=True),
        ]
    headings = {title: np.array([2.0, 2.0])} if title else {}
    for letter, window in windows.items():
        west, south, east, north = window.bounds
        low, high = np.clip(
            frame.on_page(np.array([(west, north), (east, south)])), 0, (frame.width, frame.height)
        )
        marks.append(
            rectangle(
                low[0], low[1], high[0] - low[0], high[1] - low[1], Paint(None, symbols.INK, 0.6)
            )
        )
        headings[letter] = low
    for words, corner in headings.items():
        lines = wrapped(words, 9, 0.8 * frame.width, 1)
        if found := room.find(corner, 0, text_size(lines, 9, is_bold=True), FAR[:4]):
            marks.append(
                Text(found[0][0], found[0][1], tuple(lines), 9, style="bold", has_halo=True)
            )
    return marks


def _text_in(
    found: tuple[Floats, Anchor], lines: list[str], size: float, colour: str, style: Style
) -> Text:
    box, anchor = found
    x = {"start": box[0], "middle": (box[0] + box[2]) / 2, "end": box[2]}[anchor]
    return Text(float(x), box[1], tuple(lines), size, colour, anchor, style, has_halo=True)


def _leader(at: Floats, radius: float, box: Floats) -> list[Mark]:
    """A line from a symbol to its label, unless that is right beside it."""
    end = np.clip(at, box[:2], box[2:])
    if np.abs(end - at).max() < radius + 3:
        return []
    start = at + (end - at) * radius / np.hypot(*(end - at))
    return [polyline(np.array([start, end]), Paint(None, symbols.INK, 0.35))]


def _tethers(true: Floats, drawn: Floats, radius: Floats) -> list[Mark]:
    """A dot where a school really is, and a line to its symbol, if that had to move aside."""
    moved = np.hypot(*(drawn - true).T) > radius
    if not moved.any():
        return []
    lines = shapely.linestrings(np.stack([true[moved], drawn[moved]], axis=1))
    return [
        traced(lines, Paint(None, symbols.INK, 0.35)),
        Dots(true[moved], np.full(moved.sum(), 0.7), Paint(symbols.INK)),
    ]
