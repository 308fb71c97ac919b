"""The study file's tables that say where the data is and how to read it.

Each attribute's docstring is its entry in docs/study-file.md.
"""

import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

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
    """A filter that keeps a range of values, or all but some."""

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
    """The file, relative to the study file."""
    layer: str | None = None
    """The layer or sheet, where the file holds several."""
    encoding: str | None = None
    """The text encoding, such as `cp1250`. Detected when left out."""
    header_row: Annotated[list[Annotated[int, Field(ge=1)]], BeforeValidator(as_list)] = Field(
        default_factory=list
    )
    """The number of the row of column names, or several, as in `[4, 5]`. Found when left out."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed only where a column such as `1.234` leaves doubt."""
    filter: Filter = Field(default_factory=dict)
    """Rows to keep: `{ column = value }`, a list of values, or `{ column = { min = 1 } }`."""


class LayerSource(TableSource):
    """A file of rows with positions."""

    x: str | None = None
    """The column of longitudes or eastings, in a file with no geometry."""
    y: str | None = None
    """The column of latitudes or northings."""
    crs: str | None = None
    """The coordinate system, such as `EPSG:27700`. Overrides the file's own."""


class NamedSource(LayerSource):
    """A layer whose features have ids."""

    id: str | None = None
    """The column of ids. Found by name when left out."""
    name: str | None = None
    """The column of names. Found by name when left out."""


class JoinedTable(TableSource):
    """Columns for the zones that stand in a separate table."""

    id: str | None = None
    """The table's column of zone ids."""


class Settlements(LayerSource):
    """Points where people live."""

    weight: str | None = None
    """The column of people at each point. Points count equally when left out."""


class Population(LayerSource):
    """A grid of people: a raster, points or hexagons. `path` may be a list of tiles."""

    path: str | list[str]  # type: ignore[assignment]
    weight: str | None = None
    """The column of people, where the file is no raster. Found by name when left out."""
    per: Literal["cell", "km2", "hectare"] | None = None
    """What the values count people in: `cell`, `km2` or `hectare`. By default as the file says."""
    share: Annotated[float, Field(gt=0, le=1)]
    """The share of those people who are students. It makes the zones' column `students`."""
    grid_km: Positive | None = None
    """Make squares of this size the zones, within the polygons of `[zones]` if there are any."""


class ZoneSettings(NamedSource):
    """Where students live: polygons or points. Without them, each school's live around it."""

    table: Annotated[JoinedTable | None, BeforeValidator(as_path_table)] = None
    """A separate table of students, joined by id."""
    settlements: Annotated[Settlements | None, BeforeValidator(as_path_table)] = None
    """Villages, homes or a population raster, which place each polygon's origin."""
    population: Annotated[Population | None, BeforeValidator(as_path_table)] = None
    """A grid of people to count the students from."""
    replace: dict[str, Amount] = Field(default_factory=dict)
    """Numbers for blank or suppressed counts: `{ "<5" = 2, "" = 0 }`."""
    scale: Positive = 1.0
    """A factor on every count of students, as `calibrate` writes it to match the rolls."""


class SiteSource(NamedSource):
    """A layer of places where a school stands or could stand."""

    within_km: Amount | None = None
    """Keep only the rows this near a zone, as when the file covers a whole country."""
    fee: str | None = None
    """The column of yearly fees."""
    levels: Names | None = None
    """The column of spans such as `K-5`, or of the lowest and the highest grade. `""` is none."""
    allowed_types: str | None = None
    """The column of types that a site may take, as in `closed;small`. Blank allows all."""
    min_capacity: str | None = None
    """The fewest seats that a school there may have: a column, or one number."""
    max_capacity: str | None = None
    """The most seats that a school there may have: a column, or one number."""
    operating_cost: str | None = None
    """The column of yearly costs at today's size, which a closure saves. Other sizes scale."""
    open_per_seat: str | None = None
    """The column that overrides `[costs] open_per_seat`."""
    expand_per_seat: str | None = None
    """The column that overrides `[costs] expand_per_seat`."""
    shrink_per_seat: str | None = None
    """The column that overrides `[costs] shrink_per_seat`."""
    close: str | None = None
    """The column that overrides `[costs] close`."""


class SchoolSettings(SiteSource):
    """Today's schools. Without a file, set covering places them."""

    type: str | None = None
    """The column of types. A row of type `closed` is a candidate site."""
    default_type: str | None = None
    """The type of a school with no type, capacity or enrolment."""
    capacity: str | None = None
    """The column of seats today."""
    enrolment: Names | None = None
    """The column of students today, or several to add up."""
    grades: Names = Field(default_factory=list)
    """The columns of rolls by grade, from the lowest up. Each is a level of one grade."""
    first_grade: Annotated[int, Field(ge=-3, le=20)] | None = None
    """The number of the study's lowest grade, with 0 for K. By default 1, or as its column says."""
    first_age: Annotated[int, Field(ge=0, le=25)] | None = None
    """The age of entering the lowest grade. With it, spans are ages of entering and leaving."""
    performance: str | None = None
    """The column of performance grades."""
    locked: str | Filter | None = None
    """Schools that must stay as they are: a column of yes and no, or a filter such as `filter`."""
    budget: str | None = None
    """The column of whole yearly budgets. A closure saves only their fixed part."""
    needs: Names = Field(default_factory=list)
    """The columns that count students whose funding follows them, as for poverty or language."""
    repairs: str | None = None
    """The column of repairs that are due, as a capital sum. A closure avoids them."""
    condition: str | None = None
    """The column of the buildings' condition, which each brief shows."""
    kind: str | None = None
    """The column of kinds of school, such as their faith or language."""
    board: str | None = None
    """The column of the bodies that run the schools. Displaced students favour their own board."""
    compare_by: Names = Field(default_factory=list)
    """The columns of categories or shares by which to show who is affected."""
    classroom: Positive | None = None
    """The seats by which a school grows or shrinks. 30 in a study with no `[types]`."""
    assumed_seats_bind: bool = True
    """Whether seats that are only assumed turn students away. `max_overfill` holds either way."""
    fit_rolls: bool | None = None
    """Whether today is fitted to the rolls. True unless tastes are stated, or boundaries strict."""
    new_performance: str | None = None
    """The grade of a new school. When left out, families expect the average of today's."""
    type_codes: dict[str, str] = Field(default_factory=dict)
    """Your own codes for types: `{ "1" = "small", "9" = "closed" }`."""
    performance_codes: dict[str, str] = Field(default_factory=dict)
    """Your own codes for grades."""
    replace: dict[str, Amount] = Field(default_factory=dict)
    """Numbers for blank or suppressed enrolments and needs: `{ "*" = 3 }`."""


class CandidateSettings(SiteSource):
    """Where new schools may open."""

    zones: bool | None = None
    """Whether each zone is a site too. True by default where no file gives any site."""
    exclude: Annotated[LayerSource | None, BeforeValidator(as_path_table)] = None
    """Polygons inside which nothing may open."""
    points: dict[str, tuple[Longitude, Latitude]] = Field(default_factory=dict)
    """More sites, by longitude and latitude: `{ "Hill Road" = [-71.25, -29.9] }`."""


class BoundarySettings(LayerSource):
    """Attendance boundaries: polygons in `path`, or else a column of the zones."""

    school: str | list[str] = Field(default_factory=list)
    """The column of each polygon's or zone's school, if any is drawn. Levels may need several."""
    strict: bool = False
    """Whether students must attend their zoned school."""
    pull: Amount | None = None
    """Otherwise, the utility of the zoned school. By default it is fitted to flows or rolls."""
    neighbourhood: str | None = None
    """The zones' column of neighbourhoods, each of which `redraw` keeps at one school."""
    needs: Names = Field(default_factory=list)
    """The zones' columns that count students with a need, for `max_need_gap`."""


def _as_factor(growth: float) -> float:
    if growth > 10:
        raise ValueError(f"{growth:g} would multiply the students. For 80% of today's, write 0.8.")
    return growth


class YearSettings(Section):
    """The years to plan for. Give one of `forecast`, `students` and `growth`."""

    forecast: Annotated[TableSource | None, BeforeValidator(as_path_table)] = None
    """A table of `id, year, students`, and any grades, for zones or schools, as from `forecast`."""
    students: dict[Year, Names | dict[str, Names]] = Field(default_factory=dict)
    """The zones' column for each year: `{ 2030 = "kids_2030" }`, or within that one by group."""
    growth: dict[Year, Annotated[Positive, AfterValidator(_as_factor)]] = Field(
        default_factory=dict
    )
    """A factor on today's students for each year: `{ 2027 = 1, 2036 = 0.75 }`."""
    step: Annotated[int, Field(ge=1)] = 1
    """Plan every so many years, and the last. Students change evenly between the years given."""


class RoadSource(LayerSource):
    """Roads: an OpenStreetMap extract, a line layer or GraphML."""

    road_class: str | None = None
    """The column of road classes. Found by name when left out."""
    speed: str | None = None
    """The column of driving speeds."""
    speed_unit: Literal["kph", "mph"] | None = None
    """The unit of speeds that state none. By default km/h, unless the column's name has `mph`."""
    direction: str | None = None
    """The column that marks one-way roads."""
    surface: str | None = None
    """The column of surfaces."""
    class_codes: dict[str, str] = Field(default_factory=dict)
    """Your own classes as OpenStreetMap's: `{ A = "primary" }`."""
    direction_codes: dict[str, Literal["both", "forward", "backward"]] = Field(default_factory=dict)
    """Your own codes for direction: `{ "2" = "backward" }`."""
    surface_codes: dict[str, Literal["paved", "unpaved"]] = Field(default_factory=dict)
    """Your own codes for surface."""
    tolerance_m: Amount = 1.0
    """A line that ends this near another is joined to it."""
    join_crossings: bool = False
    """Join lines that cross with no shared vertex, unless one is marked as a bridge or tunnel."""
    margin_km: Amount = 15.0
    """Roads farther than this outside the zones and sites are not read."""
    download: bool = False
    """Download the study area from OpenStreetMap, once, in place of `path`."""
    overpass_url: str | None = None
    """The Overpass server to download from, if not the public one."""


class TransitSettings(Section):
    """Public transport, by timetable or by the bus model."""

    date: datetime.date | None = None
    """The day of the timetable. By default, the `weekday` with most trips before the bell."""
    weekday: Weekday = "tuesday"
    """The day of the week, where no `date` is given."""
    bell: datetime.time = datetime.time(8, 0)
    """When students must be at school."""
    window_minutes: Annotated[int, Field(ge=0, le=240)] = 30
    """How long before the bell a student may arrive without it counting as travel."""
    max_walk_minutes: Positive = 20.0
    """The longest walk to or from a stop."""
    max_transfer_walk_minutes: Amount = 8.0
    """The longest walk between two stops."""
    max_transfers: Annotated[Count, Field(le=6)] = 2
    """The most changes of vehicle."""
    boarding_minutes: Amount = 2.0
    """How long before a timetabled departure a student is at the stop."""
    transfer_fare: Annotated[float, Field(ge=0, le=1)] = 1.0
    """The share of its fare that a second or later vehicle costs."""
    wait_minutes: Amount = 8.0
    """The wait for a bus, where there is no timetable."""


class LandCover(Section):
    """A raster of classes of ground, such as ESA WorldCover, to walk and cycle across."""

    path: Annotated[str, Field(min_length=1)]
    """The file, such as a GeoTIFF."""
    speeds: dict[str, Amount] | str = Field(default_factory=dict)
    """Each class's km/h on foot, as in `{ 10 = 2.5, 80 = 0 }`, or a table of `class, speed_kph`."""


class TravelSettings(Section):
    """Where travel times come from. With no source, from straight lines."""

    roads: Annotated[RoadSource | None, BeforeValidator(as_path_table)] = None
    """The roads file, or a table of road settings."""
    gtfs: Names = Field(default_factory=list)
    """One or more GTFS timetables, as zip files or folders."""
    matrix: Annotated[TableSource | None, BeforeValidator(as_path_table)] = None
    """A ready table of `zone, site, mode, minutes, cost`, in place of routing."""
    friction: str | None = None
    """A raster of minutes per metre on foot, to walk and cycle across. No data bars the way."""
    land_cover: Annotated[LandCover | None, BeforeValidator(as_path_table)] = None
    """In place of `friction`, a raster of classes with a speed for each."""
    barriers: Annotated[LayerSource | None, BeforeValidator(as_path_table)] = None
    """Lines or polygons on that terrain, such as rivers, which only a road can cross."""
    elevation: str | None = None
    """A raster of heights in metres, which slows walking and cycling uphill."""
    transit: TransitSettings = Field(default_factory=TransitSettings)
    """Settings for public transport."""
    school_days: Annotated[float, Field(gt=0, le=366)] = 190.0
    """Days of school in a year, each with a trip there and back."""
    detour: Annotated[float, Field(ge=1, le=10)] = 1.3
    """Road distance over straight-line distance, where there is no road to follow."""
    horizon: Annotated[float, Field(ge=1)] = 2.0
    """Trips are routed up to this many times a mode's `max_minutes`."""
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
