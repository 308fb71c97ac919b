"""A study as the later stages see it: checked, in metres, and sorted by id.

Zones, sites and groups are known by their positions. "By zone and group" describes an array with
one row for each zone and one column for each group.

An *area* is a zone as the user gave it. In a study with levels, `level_zones.py` splits each into
one zone for each band of levels. Results are added up to areas again.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, sum_by
from schoolloc_gis.study.cost_fit import CostFit
from schoolloc_gis.study.levels import Levels, one_level
from schoolloc_gis.study.neighbours import Adjacency
from schoolloc_gis.study.settings.schema import CLOSED, Settings


@dataclass(frozen=True)
class Zones:
    """Where students live.

    Attributes:
        ids: Unique text ids.
        names: Names for display.
        students: By zone and group: the students who live there today.
        level_share: By zone and level: its share of the area's students. Before the split, NaN
            marks a share that is to follow from the rolls.
        scenario_students: The students of each scenario that has its own, by its name.
        year_students: The students of each year for which the study gives them by zone.
        year_level_share: `level_share` in each year for which a forecast gives it. Before the
            split, NaN marks an area that the forecast leaves out.
        outside_share: By zone and group: the share that attends no school in the study today.
        outside_utility: By zone and group: the utility of attending no school in the study. It is
            minus infinity where nobody has that alternative.
        geometry: The shapes in the user's CRS, or None in a study of tables alone.
        shapes: The shapes in the study's metric CRS, or None in a study of tables alone.
        xy: By zone and axis: where trips start, in the metric CRS. NaN without geometry.
        is_settled: By zone: whether settlement points fixed `xy`. If not, the roads may move it.
    """

    ids: list[str]
    names: list[str]
    students: Floats
    level_share: Floats
    scenario_students: dict[str, Floats]
    year_students: dict[int, Floats]
    outside_share: Floats
    outside_utility: Floats
    geometry: gpd.GeoSeries | None
    shapes: gpd.GeoSeries | None
    xy: Floats
    is_settled: Bools
    year_level_share: dict[int, Floats] = field(default_factory=dict)

    @property
    def students_inside(self) -> Floats:
        """By zone: the students who attend a school in the study today."""
        return (self.students * (1 - self.outside_share)).sum(axis=1)

    def scaled(self, factor: Floats | float) -> "Zones":
        """The zones with every count of students, in any scenario or year, times a factor."""
        return replace(
            self,
            students=factor * self.students,
            scenario_students={name: factor * own for name, own in self.scenario_students.items()},
            year_students={year: factor * own for year, own in self.year_students.items()},
        )


@dataclass(frozen=True)
class Sites:
    """Where a school stands or could stand.

    Arrays are by site unless they say otherwise. NaN marks a value that the user did not give.

    Attributes:
        ids: Unique text ids.
        names: Names for display.
        xy: By site and axis: the position in the metric CRS.
        home_zone: The zone at whose origin the site stands, or -1.
        today: The type today, as a position in `Study.type_names`. 0 is closed.
        capacity: Seats today, where they differ from those of the type.
        is_priced_by_seats: Whether the school has no stated type, so that its seats set its cost.
        has_assumed_seats: Whether its capacity is our estimate. Cutting such seats saves nothing.
        seat_limits: By site, two columns: the fewest and the most seats that it may have.
        enrolment: The school's roll today.
        span: The levels that it offers today, or would on opening, as in `levels.py`.
        level_rolls: By site and level: its roll today. A school has all of them or none.
        students_left_out: Students whom the study does not count, such as those of other grades.
            It is 0 unless they are most of the school.
        proven_room: The students that its roll shows it to hold, in a study fitted to rolls.
        performance: The performance grade, or "".
        fee: The yearly fee.
        utility: By site and group: the appeal of its grade and attributes.
        attributes: By site and attribute: the numbers or categories that groups care about.
        is_locked: Whether the site must stay as it is.
        allowed: By site and type: whether the site may take that type.
        operating_cost: The yearly cost at today's size that a closure saves.
        budget: The whole yearly cost, with what follows the students.
        unsaved_cost: What is left of the budget after `operating_cost` and `per_student`: money
            for needs, and the residual. It is paid in every plan, may be negative, and is 0
            without a budget.
        repairs: The repairs that are due, as a capital sum, or 0. A closure avoids them.
        condition: The building's condition, or "".
        kind: The kind of school, such as its faith or language, or "".
        board: The body that runs the school, or "".
        needs: By site and column of `[schools] needs`: the students who have that need. It is 0
            where blank, and where no school stands.
        has_blank_needs: Whether any of its needs was blank.
        compare_by: By site and column of `[schools] compare_by`, as objects. A column holds
            categories, with "" for a blank, or else shares from 0 to 1, with NaN for a blank.
        change_costs: By site, four columns: its own costs of opening, expanding, shrinking and
            closing, in the units of `Costs`.
    """

    ids: list[str]
    names: list[str]
    xy: Floats
    home_zone: Ints
    today: Ints
    capacity: Floats
    is_priced_by_seats: Bools
    has_assumed_seats: Bools
    seat_limits: Floats
    enrolment: Floats
    span: Ints
    level_rolls: Floats
    students_left_out: Floats
    proven_room: Floats
    performance: list[str]
    fee: Floats
    utility: Floats
    attributes: np.ndarray
    is_locked: Bools
    allowed: Bools
    operating_cost: Floats
    budget: Floats
    unsaved_cost: Floats
    repairs: Floats
    condition: list[str]
    kind: list[str]
    board: list[str]
    needs: Floats
    has_blank_needs: Bools
    compare_by: np.ndarray
    change_costs: Floats


@dataclass(frozen=True)
class PairValues:
    """A number for each of some pairs of zone and site. All other pairs have 0.

    The three arrays have one element for each pair. A pair that stands twice has the sum.
    """

    zone: Ints
    site: Ints
    value: Floats

    def at(self, zone: Ints, site: Ints) -> Floats:
        """The value of each pair in two arrays of the same length."""
        width = max(self.site.max(initial=0), site.max(initial=0)) + 1
        keys, key = np.unique(self.zone.astype(np.int64) * width + self.site, return_inverse=True)
        # One more key, which matches nothing, catches the pairs that sort after the last.
        values = np.append(sum_by(key, self.value, len(keys)), 0)
        wanted = zone.astype(np.int64) * width + site
        place = np.searchsorted(keys, wanted)
        is_found = np.append(keys, -1)[place] == wanted
        return np.where(is_found, values[place], 0.0)


@dataclass(frozen=True)
class Years:
    """The years that a study plans for, and the doubt about their students.

    A spread is the standard deviation of the log of the factor by which a forecast is wrong.

    Attributes:
        planned: The years in which a plan can act.
        school_growth: Where the forecast is by school: for each of its years, a factor on each
            site's roll. Otherwise it is empty.
        area_spread: By planned year: the spread of all students together.
        local_spread: By planned year: the further spread of one zone's or school's students.
        is_forecast: Whether the spreads come from a forecast's own errors, and are not assumed.
        school_levels: Where the forecast is by school and grade: for each of its years, by site
            and level, its students as a share of the site's roll today. NaN where it has none.
    """

    planned: list[int]
    school_growth: dict[int, Floats]
    area_spread: Floats
    local_spread: Floats
    is_forecast: bool
    school_levels: dict[int, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class PlanningUnits:
    """The areas as the pieces from which boundaries are drawn.

    Attributes:
        adjacency: Which lie side by side.
        neighbourhood: By area: a number that it shares with those that must stay with it.
        need_names: The columns of `[boundaries] needs`.
        need_share: By area and need: the share of its students who have it.
    """

    adjacency: Adjacency
    neighbourhood: Ints
    need_names: list[str]
    need_share: Floats


@dataclass(frozen=True)
class Study:
    """Zones, sites, and settings with every default filled in.

    Attributes:
        settings: The settings.
        zones: The zones.
        sites: The sites.
        pair_constants: The utility of particular schools to particular areas, if any.
        zoned_site: By zone: its school today, or -1. None without attendance boundaries.
        years: The years to plan for, or None for today alone.
        cost_fit: The fit of costs to the schools' budgets, or None if there is none.
        levels: The levels.
        unsplit: The zones as they were before the split by level, or None if they are not split.
        zoned_by_level: By area and level: its school today, or -1. None without boundaries.
        units: What boundaries are drawn from. None without boundaries.
        level_constants: By site and level: what the fit to its rolls adds to the school's constant.
        has_only_schools: Whether there were no zones, so that students live around their schools.
        unplaced_ids: The ids of the schools that were left out for their position, or lack of one.
        kept_plans: Each `Plan` that a scenario must `keep`, by its file as the settings name it.
    """

    settings: Settings
    zones: Zones
    sites: Sites
    pair_constants: PairValues | None = None
    zoned_site: Ints | None = None
    years: Years | None = None
    cost_fit: CostFit | None = None
    levels: Levels = field(default_factory=one_level)
    unsplit: Zones | None = None
    zoned_by_level: Ints | None = None
    units: PlanningUnits | None = None
    level_constants: Floats | None = None
    has_only_schools: bool = False
    unplaced_ids: tuple[str, ...] = ()
    kept_plans: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def areas(self) -> Zones:
        """The zones as the user knows them, with today's students."""
        if self.unsplit is None:
            return self.zones
        return replace(self.unsplit, students=self.by_area(self.zones.students))

    @property
    def zones_per_area(self) -> int:
        """Into how many zones each area is split. They follow each other."""
        return 1 if self.unsplit is None else len(self.levels.bands)

    @cached_property
    def zone_area(self) -> Ints:
        """By zone: its area."""
        return np.arange(len(self.zones.ids)) // self.zones_per_area

    @cached_property
    def zone_level(self) -> Ints:
        """By zone: the lowest level of its students."""
        return self.levels.bands[np.arange(len(self.zones.ids)) % self.zones_per_area]

    def by_area(self, values: Floats) -> Floats:
        """Add up values whose first axis is by zone, into an array by area."""
        return values.reshape(-1, self.zones_per_area, *values.shape[1:]).sum(axis=1)

    @property
    def type_names(self) -> list[str]:
        """Closed, then the types by rising capacity."""
        return [CLOSED, *self.settings.types]

    @cached_property
    def type_seats(self) -> Floats:
        """The seats of each of `type_names`."""
        return np.array([0, *(kind.capacity for kind in self.settings.types.values())], float)

    @cached_property
    def seats_today(self) -> Floats:
        """By site: its seats today."""
        sites = self.sites
        return np.where(np.isnan(sites.capacity), self.type_seats[sites.today], sites.capacity)

    @cached_property
    def school_constants(self) -> Floats:
        """By site: the utility that its trips and attributes do not explain."""
        constants = self.settings.school_constants
        return np.array([constants.get(id_, 0.0) for id_ in self.sites.ids])

    @property
    def metric_crs(self) -> Any:
        """The CRS of every `xy`, or None in a study of tables alone."""
        return None if self.zones.shapes is None else self.zones.shapes.crs
