"""The study file: its model, objective and scenarios.

Each attribute's docstring is its entry in docs/study-file.md. A default of None is filled in by
`defaults.py`, because it depends on other settings or on the data.
"""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from schoolloc_gis.languages import LANGUAGES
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
    """A way to travel. Where `[modes]` is given, only its modes are used."""

    max_minutes: Positive | None = None
    """The longest trip that families accept."""
    constant: Number | None = None
    """The mode's appeal apart from time and money."""
    speed_kph: Positive | None = None
    """The speed. Cars keep to it only off the roads; it is the top speed of buses."""
    extra_minutes: Amount | None = None
    """Minutes added to every trip, as for parking."""
    cost_per_year: Amount | None = None
    """The fixed yearly cost, as of a bicycle or a pass."""
    cost_per_trip: Amount | None = None
    """The cost of each one-way trip, or of each boarding."""
    cost_per_km: Amount | None = None
    """The cost of each kilometre that the student rides."""
    speeds: dict[str, Amount] = Field(default_factory=dict)
    """Speeds by road class, in km/h. 0 bars a class; any other value opens it."""
    unpaved_factor: Share | None = None
    """Speed on unpaved roads, as a share of the paved speed. 0 bars them."""
    obey_oneway: bool | None = None
    """Whether one-way rules apply."""
    obey_access: bool = True
    """Whether tags such as `access=private` apply."""


class SchoolType(Section):
    """A size of school. With none, each school has its own seats and changes by classrooms."""

    capacity: Positive
    """Seats."""
    operating_cost: Amount | None = None
    """The yearly cost of running it, without what follows the students."""
    size_score: Amount | None = None
    """Its worth under `size_measure = "score"`."""
    multigrade: bool = False
    """Whether several grades share a classroom. In a study with levels, `[classes]` decides."""
    fee: Amount = 0.0
    """A yearly fee, added to the site's own."""


class Level(Section):
    """Some grades that a school offers or does not. List the levels from the lowest up."""

    grades: Annotated[int, Field(ge=1, le=20)] = 1
    """How many grades it has."""
    share: Share | None = None
    """Its share of every group's students. By default, that of the rolls around each zone."""
    students: Names | None = None
    """The zones' column of its students, or several to add up, in place of `share`."""
    enrolment: Names | None = None
    """The schools' column of its students today, or several to add up."""
    cover_minutes: Positive | None = None
    """Its own limit for the goal `reach`, in place of `[cover] minutes`."""


class Classes(Section):
    """How a school with levels forms its classes."""

    size: Positive = 25.0
    """The students in a full class."""
    mix_below: Positive = 12.0
    """Grades share a class where each would have fewer students than this."""
    grades_per_class: Annotated[int, Field(ge=1)] = 3
    """The most grades that may share a class."""
    cost: Amount = 0.0
    """The yearly cost of a class. Only its empty part is charged, as `per_student` has the rest."""


class Transport(Section):
    """Trips that the planner pays for in place of the family, today and in every plan."""

    beyond_km: Amount
    """Students ride free to a school that is farther than this by the shortest route."""
    modes: Names | None = None
    """The modes that are paid for. By default `public`, or else all."""
    per_student: Amount | None = None
    """The yearly cost of carrying one. With neither this nor `per_km`, it is the trip's own."""
    per_km: Amount | None = None
    """The yearly cost for each kilometre between one student's home and school."""


class Costs(Section):
    """What the planner pays. Costs of change are yearly, unless `lifetime_years` is given."""

    per_school: Amount | None = None
    """The yearly cost of a school of any size, such as its head. It beats a fit to budgets."""
    per_seat: Amount | None = None
    """The yearly cost of a seat, filled or not, such as heating. With budgets, 0 by default."""
    per_student: Amount | None = None
    """The yearly cost that follows each student, such as teaching. No plan saves it."""
    open_per_seat: Amount | None = None
    """Per seat in a new school."""
    expand_per_seat: Amount | None = None
    """Per seat added."""
    shrink_per_seat: Amount | None = None
    """Per seat removed."""
    close: Amount | None = None
    """Per closure."""
    change_level: Amount | None = None
    """Per level added to or dropped from a school that stays open. It is always yearly."""
    lifetime_years: Positive | None = None
    """Take the four costs of change, and their columns, as capital sums that last so long."""
    discount_rate: Share = 0.04
    """The yearly rate at which capital sums are spread, and later years count less."""
    transport: Transport | None = None


class Group(Section):
    """Students who choose alike, such as an income group."""

    students: Names | None = None
    """The zones' column of students, or several to add up. By default, the group's name."""
    share: Amount | str = 1.0
    """The group's share of `students`: a number, a column, or `"rest"`."""
    outside: Annotated[float, Field(ge=0, lt=1)] | str | None = None
    """The share that attends no school in the study today: a number, or a column of the zones."""
    weight: Amount = 1.0
    """How much the group's welfare counts in the goal."""
    budget: Annotated[float, Field(ge=0)] | None = None
    """The most that a family can pay a year for fees and travel. Unlimited when left out."""
    time: Annotated[float, Field(le=0, allow_inf_nan=False)] | None = None
    """Utility per minute of the trip; negative."""
    log_time: Number = 0.0
    """Utility per unit of ln(1 + minutes). Negative where the first minutes matter most."""
    money: Amount | None = None
    """Utility lost per unit of yearly cost; positive. It follows from a stated `minute_value`."""
    modes: dict[str, Number] = Field(default_factory=dict)
    """Utility by mode, in place of each mode's `constant`."""
    performance: dict[str, Number] | None = None
    """Utility by performance grade."""
    size: dict[str, Number] = Field(default_factory=dict)
    """Utility by size label: the smallest type that holds the school's students."""
    peers: dict[str, Number] = Field(default_factory=dict)
    """Utility by the school's largest group."""
    attributes: dict[str, Number | dict[str, Number]] = Field(default_factory=dict)
    """Utility by any column of the schools: per unit, or `{ category = utility }`."""


class Choice(Section):
    """How sharply families respond to utility and to limits."""

    scale: Positive = 1.0
    """The logit scale, which multiplies every utility."""
    eta: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """The share of its weight that an alternative keeps exactly at a limit."""
    time_steepness: Positive = 1.0
    """How fast the time limit bites, per minute."""
    budget_steepness: Positive | None = None
    """How fast the budget bites, per unit of money. By default, 20 over the group's budget."""
    capacity_steepness: Positive = 1.0
    """How fast a full school turns students away, per student."""
    receiving_share: Share = 0.65
    """The share of a closed school's students who follow to its designated receiving schools."""
    displaced_lean: Annotated[float, Field(ge=0, le=10)] | None = None
    """How much the displaced favour schools near theirs and under its board: 1 if fitted, or 0."""


class Objective(Section):
    """What makes one plan better than another."""

    goal: GoalName | None = None
    """`welfare`, `cost`, `access`, `reach`, `paper`, or with `redraw` `stability` or `balance`."""
    minute_value: Amount | None = None
    """Money per student per year for one minute on every trip. By default, from the tastes."""
    welfare_measure: Literal["prudent", "logsum"] = "prudent"
    """`prudent` counts the worse of the changes in trips and in choice, and `logsum` the second."""
    reassignment_minutes: Amount | None = None
    """The harm of being reassigned, as minutes on every trip. 3 in a plan that draws zones."""
    load_weight: Amount = 0.7
    """The weight of even loads in the goal `balance`."""
    shape_weight: Amount = 0.3
    """The weight of compact shapes in the goal `balance`."""
    cost: Share = 0.5
    """The weight of cost in the paper's goal. Quality gets the rest."""
    travel: Amount = 0.5
    """The weight of travel time within quality."""
    size: Amount = 0.5
    """The weight of school size within quality."""
    multigrade: Amount = 0.0
    """The weight of having fewer multigrade schools within quality."""
    size_measure: Literal["enrolment", "score"] = "enrolment"
    """Students per school, or the sum of `size_score` over size labels."""
    max_overfill: Amount = 0.1
    """The most that a school may exceed its capacity, as a share of it."""


class Reach(Section):
    """A time limit by one mode."""

    minutes: Positive
    """The limit, one way."""
    mode: str | None = None
    """The mode. By default `public`, or else the first."""


def _as_fill(fill: tuple[float, float]) -> tuple[float, float]:
    least, most = fill
    if least > most or least > 2:
        raise ValueError("Give the least share first, as in [0.85, 1.05] for 85% to 105%.")
    return fill


class Scenario(Section):
    """Rules that a plan must keep, and the policy and demand it is judged under."""

    goal: GoalName | None = None
    """The scenario's own goal, in place of `[objective] goal`."""
    safeguards: bool = False
    """Keep the usual `spare_seats`, `protect_rolls` and `max_leaving`, unless these are stated."""
    spare_seats: Amount | None = None
    """Seats exceed the students in the study's schools today by at least this share."""
    protect_rolls: bool = False
    """No school is cut below its students or while in demand, nor loses all its levels."""
    shrink: bool = True
    """Whether a school that stays open may lose seats."""
    max_leaving: Share | None = None
    """The largest share of any zone's students in school who may be driven `outside`."""
    kind_within: Positive | None = None
    """A school closes only if another of its `kind` stays so many minutes from its students."""
    max_burden: Annotated[float, Field(ge=1, allow_inf_nan=False)] | None = None
    """No group's share of the closed schools' students is over so many times its share of all."""
    max_loss_minutes: Amount | None = None
    """The most that any zone's welfare may fall, in minutes on every trip."""
    max_displaced: Amount | None = None
    """The most students who may have to attend another school than today's."""
    school_within: Reach | None = None
    """Every zone with students has an open school this near."""
    subsidy: dict[str, Share] = Field(default_factory=dict)
    """The share of each group's travel cost that the planner pays."""
    subsidy_modes: Names | None = None
    """The subsidised modes. All when left out."""
    max_closures: Count | None = None
    """The most of today's schools that may close."""
    max_openings: Count | None = None
    """The most schools that may open."""
    max_multigrade: Count | None = None
    """The most schools that may have classes which mix grades."""
    spans: Names = Field(default_factory=list)
    """The levels to which a school may change, or with which one may open: `["K-5", "K-8"]`."""
    max_investment: Amount | None = None
    """The most yearly cost of change."""
    max_yearly_investment: Amount | None = None
    """With `[years]`: the most that one year's changes may cost, in the terms of `[costs]`."""
    lead_years: Count = 0
    """With `[years]`: no school opens or grows in so many of the first years."""
    max_added_minutes: Amount | None = None
    """The most that any zone's mean trip may grow."""
    max_added_over_limit: Amount | None = None
    """The most students, beyond today's, who may exceed their time limit or budget."""
    locked: Filter | Names = Field(default_factory=list)
    """Sites that stay as they are: their ids, or a filter on the schools' columns."""
    allowed_types: dict[str, Names] = Field(default_factory=dict)
    """The only types, or seats, that some sites may take: `{ S01 = ["small", 210] }`."""
    redraw: bool | Names = False
    """Whether boundaries are drawn anew: `true`, or the ids of the only schools to redraw."""
    fill: Annotated[tuple[Amount, Amount], AfterValidator(_as_fill)] | None = None
    """The least and most students over seats at each redrawn school: `[0.85, 1.05]`."""
    max_reassigned: Amount | None = None
    """The most students whose zoned school may change."""
    max_split_feeders: Count | None = None
    """The most schools that may send 5% or more to a second school of the next level."""
    max_need_gap: Share | None = None
    """How far a redrawn school's share of a need may be from the district's: 0.1 is ten points."""
    keep_walkers: Positive | None = None
    """Zones within so many minutes' walk of their school stay with it, unless it closes."""
    locked_zones: Filter | Names = Field(default_factory=list)
    """Zones that stay with their school: their ids, or a filter on the zones' columns."""
    growth: Positive = 1.0
    """A factor on every zone's students."""
    students: dict[str, Names] = Field(default_factory=dict)
    """Other columns of students, by group: `{ all = "students_2035" }`."""


class Search(Section):
    """How plans are searched for. Flags override `method`, `seed` and `time_limit`."""

    method: Method = "tabu"
    """`tabu` is ours, `paper` the published search, and `exact` enumeration."""
    seed: Count = 0
    """The seed of the search's random choices."""
    time_limit: Positive | None = None
    """Seconds per scenario. A search that it cuts short cannot be repeated exactly."""
    effort: Positive = 1.0
    """A factor on how long the search keeps trying."""
    alternatives: Annotated[int, Field(ge=0, le=20)] = 4
    """How many runner-up plans to keep per scenario."""
    explain_actions: Count = 200
    """For how many of a plan's actions, closures first, to work out what undoing each would do."""
    nearest_school: bool = True
    """Whether to work out the nearest-school plan for comparison."""


class Robustness(Section):
    """Solving again under doubt. Each spread is the standard deviation of the log of a factor."""

    draws: Annotated[int, Field(ge=0, le=10_000)] = 0
    """How many times to solve each scenario again. `--draws` overrides it."""
    tastes: Amount = 0.25
    """The spread of each group's weights on time and on money."""
    demand: Amount = 0.05
    """The spread of the number of students in the whole study."""
    zone_demand: Amount = 0.1
    """The spread of each zone's students, on top of that."""
    costs: Amount = 0.1
    """The spread of each running cost, and of each cost of change."""


class Output(Section):
    """What is written."""

    language: Annotated[str, one_of(LANGUAGES)] = "en"
    """The language of the report and figures."""
    formats: Annotated[list[Literal["shp", "geojson"]], BeforeValidator(as_list)] = Field(
        default_factory=list
    )
    """Formats in which to write the layers, besides the GeoPackage."""
    min_flow: Amount = 2.0
    """Maps draw a line or an arrow where at least this many students go that way."""
    map_style: Literal["changes", "paper"] = "changes"
    """`paper` draws every school's type and grade, and all trips, as the paper's Figures 2 to 7."""
    all_trips: bool = False
    """Whether maps of the changes also draw the trips from every zone."""


class Settings(Section):
    """A whole study file."""

    name: str | None = None
    """The study's title. By default, the name of its folder."""
    credit: str = ""
    """Whom to credit for the data, on maps and in the report."""
    note: str = ""
    """A caution that readers of the report should see first, such as what is estimated."""
    currency: str | None = None
    """The name of the unit of money, for display."""
    price_level: Positive | None = None
    """Units of your money per dollar of the default costs. By default, from `operating_cost`."""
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
    """The limit within which a school is near: for the goal `reach`, and for set covering."""
    years: YearSettings | None = None
    scenarios: dict[str, Scenario] = Field(default_factory=dict)
    search: Search = Field(default_factory=Search)
    robustness: Robustness = Field(default_factory=Robustness)
    school_constants: dict[str, Number] = Field(default_factory=dict)
    """Utility by school id, as `calibrate` writes it. A site left out has 0."""
    school_decay: dict[str, Number] = Field(default_factory=dict)
    """By school id, from `calibrate`: utility per unit of ln((1 + the quickest minutes) / 11)."""
    pair_constants: str | dict[str, dict[str, Number]] | None = None
    """Utility by zone and school: a file of `zone, site, constant`, as `calibrate` writes it."""
    output: Output = Field(default_factory=Output)
