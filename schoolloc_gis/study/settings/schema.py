"""The study file: its model, objective and scenarios.

Each attribute's docstring is its entry in docs/study-file.md. A default of None is filled in by
`defaults.py`, because it depends on other settings or on the data.
"""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from schoolloc_gis.languages import LANGUAGES
from schoolloc_gis.messages import Message
from schoolloc_gis.options import GoalName
from schoolloc_gis.study.settings.section import (
    Amount,
    Count,
    Names,
    Number,
    Positive,
    Section,
    Share,
    as_list,
    one_of,
)
from schoolloc_gis.study.settings.sources import (
    BoundarySettings,
    CandidateSettings,
    Filter,
    SchoolSettings,
    TravelSettings,
    YearSettings,
    ZoneSettings,
)

CLOSED = "closed"
Method = Literal["tabu", "paper", "exact"]


class Mode(Section):
    """A way to travel: `walk`, `bike`, `public` or `private`. If you list any, only those count."""

    max_minutes: Positive | None = None
    """The longest trip that families accept."""
    constant: Number | None = None
    """Its appeal, apart from time and money."""
    speed_kph: Positive | None = None
    """Its speed. For cars it is the speed off the roads, and for buses the top speed."""
    extra_minutes: Amount | None = None
    """Minutes added to every trip, as for parking."""
    cost_per_year: Amount | None = None
    """A fixed cost, as of a bicycle or a pass."""
    cost_per_trip: Amount | None = None
    """The cost of each one-way trip or boarding."""
    cost_per_km: Amount | None = None
    """The cost of each kilometre ridden."""
    speeds: dict[str, Amount] = Field(default_factory=dict)
    """Speeds in km/h by road class. 0 bars a class, and any other value opens it."""
    unpaved_factor: Share | None = None
    """A factor on the speed on unpaved roads. 0 bars them."""
    obey_oneway: bool | None = None
    """Whether one-way rules apply."""
    obey_access: bool = True
    """Whether tags such as `access=private` apply."""


class SchoolType(Section):
    """A size of school. Without types, schools grow and shrink by classrooms."""

    capacity: Positive
    """Seats."""
    operating_cost: Amount | None = None
    """Its yearly cost, leaving out what follows the students."""
    size_score: Amount | None = None
    """Its worth under `size_measure = "score"`."""
    multigrade: bool = False
    """Whether grades share a classroom. With levels, `[classes]` decides instead."""
    fee: Amount = 0.0
    """A fee, added to the site's own."""


class Level(Section):
    """Grades that a school offers together. List the levels from the lowest up."""

    grades: Annotated[int, Field(ge=1, le=20)] = 1
    """How many grades it has."""
    share: Share | None = None
    """Its share of the students. By default, the rolls around each zone decide."""
    students: Names | None = None
    """The zones' columns of its students, in place of `share`."""
    enrolment: Names | None = None
    """The schools' columns of its students today."""
    cover_minutes: Positive | None = None
    """Its own time limit for the goal `reach`."""


class Classes(Section):
    """How a school with levels forms its classes."""

    size: Positive = 25.0
    """The students in a full class."""
    mix_below: Positive = 12.0
    """Grades with fewer students than this share a class."""
    grades_per_class: Annotated[int, Field(ge=1)] = 3
    """The most grades that may share a class."""
    cost: Amount = 0.0
    """The cost of a class. Only its empty part is charged, as `per_student` covers the rest."""


class Transport(Section):
    """Trips that the planner pays for, today and in every plan."""

    beyond_km: Amount
    """Students ride free beyond this distance by the shortest route."""
    modes: Names | None = None
    """The modes that are paid for. By default `public`, or else all."""
    per_student: Amount | None = None
    """The cost of carrying one student. Without this or `per_km`, the trip's own cost is paid."""
    per_km: Amount | None = None
    """The cost for each kilometre between a student's home and school."""


class Costs(Section):
    """What the planner pays each year."""

    per_school: Amount | None = None
    """The cost of a school of any size, such as its head. It overrides a fit to budgets."""
    per_seat: Amount | None = None
    """The cost of a seat, filled or not, such as heating."""
    per_student: Amount | None = None
    """The cost that follows each student, such as teaching. No plan saves it."""
    open_per_seat: Amount | None = None
    """Per seat in a new school."""
    expand_per_seat: Amount | None = None
    """Per seat added."""
    shrink_per_seat: Amount | None = None
    """Per seat removed."""
    close: Amount | None = None
    """Per closure."""
    change_level: Amount | None = None
    """Per level that a school adds or drops."""
    lifetime_years: Positive | None = None
    """Treat the costs of opening, resizing and closing as one-off sums that last this long."""
    discount_rate: Share = 0.04
    """The rate for spreading one-off sums and for discounting later years."""
    transport: Transport | None = None


class Group(Section):
    """Students who choose alike, such as an income group."""

    students: Names | None = None
    """The zones' columns of its students. By default, the group's name."""
    share: Amount | str = 1.0
    """Its share of `students`: a number, a column, or `"rest"`."""
    outside: Annotated[float, Field(ge=0, lt=1)] | str | None = None
    """The share that attends no school in the study: a number or a column."""
    weight: Amount = 1.0
    """How much its welfare counts in the goal."""
    budget: Annotated[float, Field(ge=0)] | None = None
    """The most that a family can pay for fees and travel. By default there is no limit."""
    time: Annotated[float, Field(le=0, allow_inf_nan=False)] | None = None
    """Utility per minute of the trip, which is negative."""
    log_time: Number = 0.0
    """Utility per unit of ln(1 + minutes)."""
    money: Amount | None = None
    """Utility lost per unit of money, which is positive."""
    modes: dict[str, Number] = Field(default_factory=dict)
    """Utility by mode, in place of each mode's `constant`."""
    performance: dict[str, Number] | None = None
    """Utility by performance grade."""
    size: dict[str, Number] = Field(default_factory=dict)
    """Utility by the smallest type that holds the school's students."""
    peers: dict[str, Number] = Field(default_factory=dict)
    """Utility by the school's largest group."""
    attributes: dict[str, Number | dict[str, Number]] = Field(default_factory=dict)
    """Utility by any column of the schools: per unit, or `{ category = utility }`."""


class Choice(Section):
    """How sharply families respond to utility and to limits."""

    scale: Positive = 1.0
    """The logit scale, which multiplies every utility."""
    eta: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """The share of its weight that a choice keeps exactly at a limit."""
    time_steepness: Positive = 1.0
    """How fast the time limit bites, per minute."""
    budget_steepness: Positive | None = None
    """How fast the budget bites. By default, 20 divided by the budget."""
    capacity_steepness: Positive = 1.0
    """How fast a full school turns students away, per student."""
    receiving_share: Share = 0.65
    """The share of a closed school's students who follow to its receiving schools."""
    displaced_lean: Annotated[float, Field(ge=0, le=10)] | None = None
    """How strongly displaced students favour nearby schools and their own board."""


class Objective(Section):
    """What makes one plan better than another."""

    goal: GoalName | None = None
    """`welfare` (the default), `cost`, `access`, `reach`, `stability`, `balance` or `paper`."""
    minute_value: Amount | None = None
    """What one minute on every trip is worth, per student and year."""
    welfare_measure: Literal["prudent", "logsum"] = "prudent"
    """`prudent` counts the worse of the changes in trips and in choice. `logsum` counts choice."""
    reassignment_minutes: Amount | None = None
    """The harm of being zoned to another school, in minutes on every trip."""
    load_weight: Amount = 0.7
    """The weight of even loads in `balance`."""
    shape_weight: Amount = 0.3
    """The weight of compact shapes in `balance`."""
    cost: Share = 0.5
    """The weight of cost in `paper`. Quality gets the rest."""
    travel: Amount = 0.5
    """The weight of travel time within quality."""
    size: Amount = 0.5
    """The weight of school size within quality."""
    multigrade: Amount = 0.0
    """The weight of multigrade schools within quality."""
    size_measure: Literal["enrolment", "score"] = "enrolment"
    """Size is students per school, or with `score` the sum of `size_score`."""
    max_overfill: Amount = 0.1
    """The largest share by which a school may exceed its seats."""


class Reach(Section):
    """A time limit by one mode."""

    minutes: Positive
    """The limit."""
    mode: str | None = None
    """By default `public`, or else the first mode."""


def _as_fill(fill: tuple[float, float]) -> tuple[float, float]:
    least, most = fill
    if least > most or least > 2:
        raise ValueError(Message("Give the least share first, as in [0.85, 1.05] for 85% to 105%."))
    return fill


class Scenario(Section):
    """The rules that a plan must keep. A scenario has only the rules that it states."""

    goal: GoalName | None = None
    """Its own goal, in place of `[objective] goal`."""
    safeguards: bool = False
    """Use the usual `spare_seats`, `protect_rolls` and `max_leaving`."""
    spare_seats: Amount | None = None
    """Seats must exceed students by at least this share."""
    protect_rolls: bool = False
    """No school is cut below its students, or while it is in demand."""
    shrink: bool = True
    """Whether a school may lose seats."""
    max_leaving: Share | None = None
    """The largest share of a zone's students who may leave the study's schools."""
    kind_within: Positive | None = None
    """A school may close only if its students have another of its `kind` within these minutes."""
    max_burden: Annotated[float, Field(ge=1, allow_inf_nan=False)] | None = None
    """The limit on a group's share of closed schools' students, divided by its share of all."""
    max_loss_minutes: Amount | None = None
    """The most that any zone's welfare may fall."""
    max_displaced: Amount | None = None
    """The most students who may have to change school."""
    school_within: Reach | None = None
    """Every zone with students must have a school this near."""
    subsidy: dict[str, Share] = Field(default_factory=dict)
    """The share of each group's travel cost that the planner pays."""
    subsidy_modes: Names | None = None
    """The subsidised modes. By default, all."""
    max_closures: Count | None = None
    """The most schools that may close."""
    max_openings: Count | None = None
    """The most schools that may open."""
    max_multigrade: Count | None = None
    """The most schools that may mix grades in a class."""
    spans: Names = Field(default_factory=list)
    """The spans that a school may change to, or open with: `["K-5", "K-8"]`."""
    max_investment: Amount | None = None
    """The most that all changes may cost a year."""
    max_yearly_investment: Amount | None = None
    """With `[years]`, the most that one year's changes may cost, in the terms of `[costs]`."""
    lead_years: Count = 0
    """With `[years]`, how many years pass before a school can open or grow."""
    max_added_minutes: Amount | None = None
    """The most that any zone's mean trip may grow."""
    max_added_over_limit: Amount | None = None
    """How many more students than today may exceed their time limit or budget."""
    locked: Filter | Names = Field(default_factory=list)
    """Sites that stay as they are: ids or a filter."""
    allowed_types: dict[str, Names] = Field(default_factory=dict)
    """The only types or seats that a site may take: `{ S01 = ["small", 210] }`."""
    keep: str | None = None
    """A plan file of changes that are already decided. The search decides the rest."""
    redraw: bool | Names = False
    """`true` redraws all boundaries. A list of ids redraws only those schools'."""
    fill: Annotated[tuple[Amount, Amount], AfterValidator(_as_fill)] | None = None
    """How full each redrawn school must be: `[0.85, 1.05]`. It replaces `max_overfill`."""
    max_reassigned: Amount | None = None
    """The most students whose zoned school may change."""
    max_split_feeders: Count | None = None
    """The most schools that may send 5% or more of their students to a second next school."""
    max_need_gap: Share | None = None
    """How far a school's share of a need may be from the district's: 0.1 is ten points."""
    keep_walkers: Positive | None = None
    """Zones within this many minutes' walk of their school keep it, unless it closes."""
    locked_zones: Filter | Names = Field(default_factory=list)
    """Zones that keep their school, which therefore stays open: ids or a filter."""
    growth: Positive = 1.0
    """A factor on every zone's students."""
    students: dict[str, Names] = Field(default_factory=dict)
    """Other columns of students, by group: `{ all = "students_2035" }`."""


class Search(Section):
    """How plans are searched for."""

    method: Method = "tabu"
    """`tabu` is ours, `paper` the published search, and `exact` enumeration."""
    seed: Count = 0
    """The seed of its random choices."""
    time_limit: Positive | None = None
    """Seconds per scenario. A search that is cut short cannot be repeated exactly."""
    effort: Positive = 1.0
    """A factor on how long it keeps trying."""
    alternatives: Annotated[int, Field(ge=0, le=20)] = 4
    """How many runner-up plans to keep."""
    explain_actions: Count = 200
    """How many of a plan's actions to weigh one by one, closures first."""
    nearest_school: bool = True
    """Whether to make the nearest-school plan for comparison."""


class Robustness(Section):
    """Solving again with random factors. A spread is the standard deviation of a factor's log."""

    draws: Annotated[int, Field(ge=0, le=10_000)] = 0
    """How many times to solve again."""
    tastes: Amount = 0.25
    """The spread of the weights on time and money."""
    demand: Amount = 0.05
    """The spread of all students together."""
    zone_demand: Amount = 0.1
    """The spread of each zone's students, on top of that."""
    costs: Amount = 0.1
    """The spread of each cost."""


class Output(Section):
    """What is written."""

    language: Annotated[str, one_of(LANGUAGES)] = "en"
    """The report's language: `en`, `es`, `fr` or `pt`."""
    formats: Annotated[list[Literal["shp", "geojson"]], BeforeValidator(as_list)] = Field(
        default_factory=list
    )
    """Extra formats for the layers: `shp` or `geojson`."""
    min_flow: Amount = 2.0
    """The fewest students for whom a map draws a line."""
    map_style: Literal["changes", "paper"] = "changes"
    """`paper` draws maps like the paper's Figures 2 to 7."""
    all_trips: bool = False
    """Whether maps draw the trips from every zone."""


class Settings(Section):
    """The keys that stand above the first table."""

    name: str | None = None
    """The study's title. By default, its folder's name."""
    credit: str = ""
    """Whom to credit for the data."""
    note: str = ""
    """A caution that the report shows first."""
    currency: str | None = None
    """The name of your money, such as `USD`."""
    price_level: Positive | None = None
    """Units of your money per dollar of the default costs."""
    zones: ZoneSettings = Field(default_factory=ZoneSettings)
    schools: SchoolSettings = Field(default_factory=SchoolSettings)
    candidates: CandidateSettings = Field(default_factory=CandidateSettings)
    boundaries: BoundarySettings | None = None
    travel: TravelSettings = Field(default_factory=TravelSettings)
    modes: dict[str, Mode] = Field(default_factory=dict)
    types: dict[str, SchoolType] = Field(default_factory=dict)
    levels: dict[str, Level] = Field(default_factory=dict)
    classes: Classes = Field(default_factory=Classes)
    costs: Costs = Field(default_factory=Costs)
    groups: dict[str, Group] = Field(default_factory=dict)
    choice: Choice = Field(default_factory=Choice)
    objective: Objective = Field(default_factory=Objective)
    cover: Reach | None = None
    """How near a school must be, for the goal `reach` and for a study with no schools."""
    years: YearSettings | None = None
    scenarios: dict[str, Scenario] = Field(default_factory=dict)
    search: Search = Field(default_factory=Search)
    robustness: Robustness = Field(default_factory=Robustness)
    school_constants: dict[str, Number] = Field(default_factory=dict)
    """Utility by school, written by `calibrate`."""
    school_decay: dict[str, Number] = Field(default_factory=dict)
    """Utility by school per unit of ln((1 + minutes) / 11), written by `calibrate`."""
    pair_constants: str | dict[str, dict[str, Number]] | None = None
    """A file of utility by zone and school, written by `calibrate`."""
    calibrated_to: dict[str, str | float] = Field(default_factory=dict)
    """A digest of the data that `calibrate` fitted. Commands warn once the data differs from it."""
    output: Output = Field(default_factory=Output)
