"""The study file's tables that say where the data is and how to read it.

Each attribute's docstring is its entry in docs/study-file.md.
"""

import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from schoolloc_gis.messages import Message
from schoolloc_gis.study.settings.section import (
    Amount,
    Count,
    Names,
    Number,
    Positive,
    Section,
    as_list,
    as_path_table,
)

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
Year = Annotated[int, Field(ge=1900, le=2199)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Value = bool | int | float | str


class Condition(Section):
    """A filter gives each column a value, a list of values, or a table of these keys."""

    min: Number | None = None
    """Keep rows with at least this value."""
    max: Number | None = None
    """Keep rows with at most this value."""
    other_than: Names = Field(default_factory=list)
    """Drop rows with any of these values."""


Filter = dict[str, Value | list[Value] | Condition]


class TableSource(Section):
    """A file of rows."""

    path: str | None = None
    """The file."""
    layer: str | None = None
    """The layer or sheet, if there are several."""
    encoding: str | None = None
    """The text encoding, such as `cp1250`. By default it is detected."""
    header_row: Annotated[list[Annotated[int, Field(ge=1)]], BeforeValidator(as_list)] = Field(
        default_factory=list
    )
    """The number of the row of column names, or several: `[4, 5]`. By default it is detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where numbers such as `1.234` leave doubt."""
    filter: Filter = Field(default_factory=dict)
    """The rows to keep: `{ phase = ["Primary", "Middle"], roll = { min = 1 } }`."""


class LayerSource(TableSource):
    """A file of rows with positions."""

    x: str | None = None
    """The column of longitudes or eastings."""
    y: str | None = None
    """The column of latitudes or northings."""
    crs: str | None = None
    """The coordinate system, such as `EPSG:27700`. It overrides the file's own."""


class NamedSource(LayerSource):
    """A layer whose features have ids."""

    id: str | None = None
    """The column of ids."""
    name: str | None = None
    """The column of names."""


class JoinedTable(TableSource):
    """A separate table of the zones' students, with a row for each zone."""

    id: str | None = None
    """Its column of zone ids."""


class Settlements(LayerSource):
    """Villages, homes or a population raster, which decide where each zone's trips start."""

    weight: str | None = None
    """The column of people. By default, points count equally."""


class Population(LayerSource):
    """A raster, points or hexagons of people to count students from. `path` may list tiles."""

    path: str | list[str]  # type: ignore[assignment]
    weight: str | None = None
    """The column of people, if the file is not a raster."""
    per: Literal["cell", "km2", "hectare"] | None = None
    """Whether values are people per `cell`, `km2` or `hectare`. By default, as the file says."""
    share: Annotated[float, Field(gt=0, le=1)]
    """The share of people who are students."""
    grid_km: Positive | None = None
    """Make the zones squares of this size, within any polygons of `[zones]`."""


class ZoneSettings(NamedSource):
    """Where students live, as polygons or points."""

    table: Annotated[JoinedTable | None, BeforeValidator(as_path_table)] = None
    settlements: Annotated[Settlements | None, BeforeValidator(as_path_table)] = None
    population: Annotated[Population | None, BeforeValidator(as_path_table)] = None
    replace: dict[str, Amount] = Field(default_factory=dict)
    """Numbers for blank or suppressed counts: `{ "<5" = 2, "" = 0 }`."""
    scale: Positive = 1.0
    """A factor on every count of students."""


class SiteSource(NamedSource):
    """A layer of schools or candidate sites."""

    within_km: Amount | None = None
    """Keep only the rows this near a zone."""
    fee: str | None = None
    """The column of fees."""
    levels: Names | None = None
    """The column of spans such as `K-5`, or two columns of the lowest and highest grade."""
    allowed_types: str | None = None
    """The column of types that a site may take, as in `closed;small`."""
    min_capacity: str | None = None
    """The fewest seats allowed: a column or a number."""
    max_capacity: str | None = None
    """The most seats allowed: a column or a number."""
    operating_cost: str | None = None
    """The column of running costs at today's size, which a closure saves."""
    open_per_seat: str | None = None
    """A column that overrides the same key of `[costs]`."""
    expand_per_seat: str | None = None
    """A column that overrides the same key of `[costs]`."""
    shrink_per_seat: str | None = None
    """A column that overrides the same key of `[costs]`."""
    close: str | None = None
    """A column that overrides the same key of `[costs]`."""


class SchoolSettings(SiteSource):
    """Today's schools. Without a file, the fewest that meet `[cover]` are placed."""

    type: str | None = None
    """The column of types. A row of type `closed` is a candidate site."""
    default_type: str | None = None
    """The type of a school with no type, capacity or enrolment."""
    capacity: str | None = None
    """The column of seats."""
    enrolment: Names | None = None
    """The columns of students today."""
    grades: Names = Field(default_factory=list)
    """The columns of rolls by grade, from the lowest up."""
    first_grade: Annotated[int, Field(ge=-3, le=20)] | None = None
    """The number of the lowest grade, with 0 for K. By default 1, or as its column says."""
    first_age: Annotated[int, Field(ge=0, le=25)] | None = None
    """The age of entering the lowest grade. With it, spans are read as ages."""
    performance: str | None = None
    """The column of performance grades."""
    locked: str | Filter | None = None
    """Schools that no plan may change: a column of yes and no, or a filter."""
    budget: str | None = None
    """The column of whole budgets. A closure saves only their fixed part."""
    needs: Names = Field(default_factory=list)
    """The columns that count students whose funding follows them, as for poverty."""
    repairs: str | None = None
    """The column of repairs due, as one-off sums. A closure avoids them."""
    condition: str | None = None
    """The column of the buildings' condition, for the briefs."""
    kind: str | None = None
    """The column of kinds of school, such as faith or language."""
    board: str | None = None
    """The column of the bodies that run the schools."""
    compare_by: Names = Field(default_factory=list)
    """The columns of categories or shares by which to show who is affected."""
    classroom: Positive | None = None
    """The seats by which a school grows or shrinks."""
    assumed_seats_bind: bool = True
    """Whether seats that are only assumed turn students away."""
    fit_rolls: bool | None = None
    """Whether to fit today to the rolls. True unless tastes are stated or boundaries are strict."""
    new_performance: str | None = None
    """A new school's performance grade. By default, today's average."""
    type_codes: dict[str, str] = Field(default_factory=dict)
    """Your own codes for types: `{ "1" = "small", "9" = "closed" }`."""
    performance_codes: dict[str, str] = Field(default_factory=dict)
    """Your own codes for performance."""
    replace: dict[str, Amount] = Field(default_factory=dict)
    """Numbers for blank or suppressed enrolments and needs: `{ "*" = 3 }`."""


class CandidateSettings(SiteSource):
    """Where new schools may open. Without it, a study that has schools gets no new sites."""

    zones: bool | None = None
    """Whether each zone is a site too. True if no file gives any site."""
    exclude: Annotated[LayerSource | None, BeforeValidator(as_path_table)] = None
    """Polygons inside which nothing may open."""
    points: dict[str, tuple[Longitude, Latitude]] = Field(default_factory=dict)
    """Sites by longitude and latitude: `{ "Hill Road" = [-71.25, -29.9] }`."""


class BoundarySettings(LayerSource):
    """Attendance boundaries: polygons in `path`, or else a column of the zones."""

    school: str | list[str] = Field(default_factory=list)
    """The column that names the zoned school. Levels may need several."""
    strict: bool = False
    """Whether students must attend their zoned school."""
    pull: Amount | None = None
    """If they need not, the utility of the zoned school. By default it is fitted."""
    neighbourhood: str | None = None
    """The zones' column of neighbourhoods, which `redraw` keeps whole."""
    needs: Names = Field(default_factory=list)
    """The zones' columns that count students with a need, for `max_need_gap`."""


def _as_factor(growth: float) -> float:
    if growth > 10:
        raise ValueError(
            Message(
                "{growth:g} would multiply the students. For 80% of today's, write 0.8.",
                growth=growth,
            )
        )
    return growth


class YearSettings(Section):
    """The years to plan for. Give one of `forecast`, `students` and `growth`."""

    forecast: Annotated[TableSource | None, BeforeValidator(as_path_table)] = None
    """A table of `id, year, students` and any grades, for zones or schools."""
    students: dict[Year, Names | dict[str, Names]] = Field(default_factory=dict)
    """The zones' column for each year, or one for each group: `{ 2030 = "kids_2030" }`."""
    growth: dict[Year, Annotated[Positive, AfterValidator(_as_factor)]] = Field(
        default_factory=dict
    )
    """A factor on today's students: `{ 2027 = 1, 2036 = 0.75 }`."""
    step: Annotated[int, Field(ge=1)] = 1
    """The years between planned years. The last is always planned."""


class RoadSource(LayerSource):
    """An OpenStreetMap extract, a line layer or GraphML."""

    road_class: str | None = None
    """The column of road classes."""
    speed: str | None = None
    """The column of driving speeds."""
    speed_unit: Literal["kph", "mph"] | None = None
    """`kph` or `mph`. By default `kph`, unless the column's name has `mph`."""
    direction: str | None = None
    """The column that marks one-way roads."""
    surface: str | None = None
    """The column of surfaces."""
    class_codes: dict[str, str] = Field(default_factory=dict)
    """Your own classes as OpenStreetMap's: `{ A = "primary" }`."""
    direction_codes: dict[str, Literal["both", "forward", "backward"]] = Field(default_factory=dict)
    """Your own codes for `both`, `forward` and `backward`."""
    surface_codes: dict[str, Literal["paved", "unpaved"]] = Field(default_factory=dict)
    """Your own codes for `paved` and `unpaved`."""
    tolerance_m: Amount = 1.0
    """A line that ends this near another is joined to it."""
    join_crossings: bool = False
    """Join lines that cross, except bridges and tunnels."""
    margin_km: Amount = 15.0
    """How far beyond the study roads are read."""
    download: bool = False
    """Download the roads from OpenStreetMap, in place of `path`."""
    overpass_url: str | None = None
    """The Overpass server, if not the public one."""


class TransitSettings(Section):
    """Public transport."""

    date: datetime.date | None = None
    """The timetable's day. By default, the `weekday` with most trips before the bell."""
    weekday: Weekday = "tuesday"
    """The day of the week, if there is no `date`."""
    bell: datetime.time = datetime.time(8, 0)
    """When students must be at school."""
    window_minutes: Annotated[int, Field(ge=0, le=240)] = 30
    """How early a student may arrive before waiting counts as travel."""
    max_walk_minutes: Positive = 20.0
    """The longest walk to or from a stop."""
    max_transfer_walk_minutes: Amount = 8.0
    """The longest walk between two stops."""
    max_transfers: Annotated[Count, Field(le=6)] = 2
    """The most changes of vehicle."""
    boarding_minutes: Amount = 2.0
    """How early a student is at the stop."""
    transfer_fare: Annotated[float, Field(ge=0, le=1)] = 1.0
    """The share of the fare that each later vehicle costs."""
    wait_minutes: Amount = 8.0
    """The wait for a bus with no timetable."""


class LandCover(Section):
    """A raster of classes of ground, such as ESA WorldCover, in place of `friction`."""

    path: Annotated[str, Field(min_length=1)]
    """The file."""
    speeds: dict[str, Amount] | str = Field(default_factory=dict)
    """Each class's km/h on foot, or a table of `class, speed_kph`, or AccessMod's table."""


class TravelSettings(Section):
    """Where travel times come from. With no source, trips are straight lines."""

    roads: Annotated[RoadSource | None, BeforeValidator(as_path_table)] = None
    gtfs: Names = Field(default_factory=list)
    """GTFS timetables, as zip files or folders."""
    matrix: Annotated[TableSource | None, BeforeValidator(as_path_table)] = None
    """A ready table of `zone, site, mode, minutes, cost` and optionally `km`."""
    friction: str | None = None
    """A raster of minutes per metre on foot."""
    land_cover: Annotated[LandCover | None, BeforeValidator(as_path_table)] = None
    barriers: Annotated[LayerSource | None, BeforeValidator(as_path_table)] = None
    """Lines or polygons on the terrain, such as rivers, that only a road can cross."""
    elevation: str | None = None
    """A raster of heights in metres."""
    transit: TransitSettings = Field(default_factory=TransitSettings)
    school_days: Annotated[float, Field(gt=0, le=366)] = 190.0
    """Days of school in a year."""
    detour: Annotated[float, Field(ge=1, le=10)] = 1.3
    """A factor on straight-line distances."""
    horizon: Annotated[float, Field(ge=1)] = 2.0
    """Large studies route trips up to this many times `max_minutes`."""
    nearest_sites: Annotated[int, Field(ge=3)] | None = None
    """How many schools each zone may choose among. All, or in a very large study 10 to 40."""
    max_distance_km: Positive = 100.0
    """A site farther than this from every zone is taken for a mistake."""

    @property
    def has_terrain(self) -> bool:
        """Whether students walk and cycle across a raster."""
        return bool(self.friction or self.land_cover)

    def terrain_files(self) -> list[tuple[str, str]]:
        """The key and the path of each file that describes the ground."""
        cover = self.land_cover
        paths = {
            "friction": self.friction,
            "land_cover": cover and cover.path,
            "land_cover.speeds": cover and cover.speeds,
            "barriers": self.barriers and self.barriers.path,
            "elevation": self.elevation,
        }
        return [(key, path) for key, path in paths.items() if isinstance(path, str) and path]
