"""A study as the later stages see it: checked, in metres, and sorted by id."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, sum_by
from schoolloc_gis.study.settings.schema import CLOSED, Settings


@dataclass(frozen=True)
class Zones:
    """Where students live.

    Attributes:
        ids: Unique text ids.
        names: Names for display.
        students: Students by zone and group.
        other_students: The same for each scenario with a demand of its own, by its name, and for
            each year that the study gives by zone.
        outside_share: By zone and group: the share that attends no school in the study today.
        outside_utility: Likewise: what that alternative is worth, or minus infinity without it.
        geometry: The shapes in the user's CRS, or None in a study of tables alone.
        shapes: The shapes in the study's metric CRS, likewise.
        xy: Where trips start, in the metric CRS, until roads say better. NaN without geometry.
        is_settled: Whether settlement points have fixed that origin.
    """

    ids: list[str]
    names: list[str]
    students: Floats
    other_students: dict[str | int, Floats]
    outside_share: Floats
    outside_utility: Floats
    geometry: gpd.GeoSeries | None
    shapes: gpd.GeoSeries | None
    xy: Floats
    is_settled: Bools


@dataclass(frozen=True)
class Sites:
    """Where a school stands or could stand. NaN marks a value that the user did not give.

    Attributes:
        ids: Unique text ids.
        names: Names for display.
        xy: Positions in the metric CRS.
        home_zone: The zone whose origin the site is, or -1.
        today: The type today, as a position in `Study.type_names`; 0 is closed.
        capacity: Seats today, where they differ from the type's.
        is_priced_by_seats: Whether only its seats are known, so that they set today's cost.
        has_assumed_seats: Whether that capacity is our estimate, so that cutting it saves nothing.
        seat_limits: The fewest and the most seats that a school there may have, by site.
        enrolment: Students today.
        other_students: Those of its students whom the study leaves out, if they are most of them.
        proven_room: The students that it is known to hold without crowding, if it was fitted.
        performance: The grade, or "".
        fee: The yearly fee.
        utility: The appeal of the site's grade and attributes, by site and group.
        attributes: The columns that groups care about: numbers, or categories as text.
        is_locked: Whether the site must stay as it is.
        allowed: Which types the site may take, by site and type.
        operating_cost: The yearly cost at today's size.
        budget: The same, with what follows the students.
        change_costs: Opening, expanding, shrinking and closing, as in `Costs`, by site.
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
    other_students: Floats
    proven_room: Floats
    performance: list[str]
    fee: Floats
    utility: Floats
    attributes: np.ndarray
    is_locked: Bools
    allowed: Bools
    operating_cost: Floats
    budget: Floats
    change_costs: Floats


@dataclass(frozen=True)
class PairValues:
    """A number for each of some pairs of zone and site. All other pairs have 0."""

    zone: Ints
    site: Ints
    value: Floats

    def at(self, zone: Ints, site: Ints) -> Floats:
        """The values of some pairs."""
        width = max(self.site.max(initial=0), site.max(initial=0)) + 1
        keys, key = np.unique(self.zone.astype(np.int64) * width + self.site, return_inverse=True)
        keys, values = np.append(keys, -1), np.append(sum_by(key, self.value, len(keys)), 0)
        wanted = zone.astype(np.int64) * width + site
        place = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[place] == wanted, values[place], 0.0)


@dataclass(frozen=True)
class Years:
    """The years that a study plans for. Spreads are standard deviations of the log of a factor.

    Attributes:
        planned: The years in which a plan can act.
        school_growth: If the forecast is by school: each site's factor, by the years that it has.
        area_spread: By planned year: the doubt about all students together.
        local_spread: Likewise, about one zone or school on top of that.
        is_forecast: Whether those come from a forecast's errors, and are not assumed.
    """

    planned: list[int]
    school_growth: dict[int, Floats]
    area_spread: Floats
    local_spread: Floats
    is_forecast: bool


@dataclass(frozen=True)
class Study:
    """Zones, sites, and settings with every default filled in.

    Attributes:
        settings: The settings.
        zones: The zones.
        sites: The sites.
        pair_constants: The utility of particular schools to particular zones, if any.
        zoned_site: With attendance boundaries, each zone's school today, or -1.
        years: The years to plan for, if not today alone.
    """

    settings: Settings
    zones: Zones
    sites: Sites
    pair_constants: PairValues | None = None
    zoned_site: Ints | None = None
    years: Years | None = None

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
        """Each site's seats today."""
        sites = self.sites
        return np.where(np.isnan(sites.capacity), self.type_seats[sites.today], sites.capacity)

    @property
    def metric_crs(self) -> Any:
        """The CRS of every `xy`, or None in a study of tables alone."""
        return None if self.zones.shapes is None else self.zones.shapes.crs
