"""Scenarios posed as problems, and their solved plans."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, run_keys
from schoolloc_gis.choice.flows import LEAST_FLOW, Journeys, pair_flows, split_by_mode
from schoolloc_gis.choice.market import Market, build_market, with_same_trips
from schoolloc_gis.search.problem.build import build_problem, compared_with
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import Score, judge, score_layout
from schoolloc_gis.study.model import PairValues, Study
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import (
    SiteOptions,
    chosen,
    list_options,
)
from schoolloc_gis.study.travel_table import TravelMatrix


@dataclass(frozen=True)
class Case:
    """One scenario of a study, posed as a problem.

    Attributes:
        study: The study.
        options: What each of its sites can be.
        matrix: Its trips.
        scenario: The rules, subsidy and demand.
        problem: The same as arrays, tied to the baseline.
        today: Today's schools under the same demand with no subsidy; None if that is this case.
    """

    study: Study
    options: SiteOptions
    matrix: TravelMatrix
    scenario: Scenario
    problem: Problem
    today: "Outcome | None"

    def outcome(self, layout: Ints) -> "Outcome":
        """Solve a plan."""
        return Outcome(self, score_layout(self.problem, layout))


@dataclass(frozen=True)
class Outcome:
    """A solved plan.

    Attributes:
        case: What it is a plan of.
        scored: The plan, with its equilibrium and score.
        assigned: Its flows by group and pair, where they are not simply that equilibrium's.
        is_chosen: Whether families choose at all. If not, nothing is known of their welfare.
    """

    case: Case
    score: Score
    assigned: Floats | None = None
    is_chosen: bool = True

    @property
    def before(self) -> "Outcome":
        """What the plan is compared with."""
        return self.case.today or self

    @property
    def seats(self) -> Floats:
        """Each site's seats."""
        return chosen(self.case.options.seats, self.score.layout)

    @property
    def types(self) -> np.ndarray:
        """The name of each site's type."""
        names = np.array(self.case.study.type_names, object)
        return names[chosen(self.case.options.type, self.score.layout)]

    @cached_property
    def group_flows(self) -> Floats:
        """Students by group and by the market's pair."""
        market = self.case.problem.market
        score = self.score
        if self.assigned is not None:
            return self.assigned
        is_baseline = self.case.today is None and (score.layout == self.case.problem.today).all()
        return market.today_flows if is_baseline else pair_flows(market, score.layout, score.state)

    @cached_property
    def flows(self) -> PairValues:
        """Students by zone and school, less flows too small to change any figure."""
        market = self.case.problem.market
        students = self.group_flows.sum(axis=0)
        used = students > LEAST_FLOW
        return PairValues(
            run_keys(market.pair_start)[used],
            market.pair_site[used].astype(np.int64),
            students[used],
        )

    @cached_property
    def journeys(self) -> Journeys:
        """Its trips by group and mode."""
        case = self.case
        market = self.case.problem.market
        return split_by_mode(
            case.study,
            case.matrix,
            case.scenario,
            market,
            case.options,
            self.score.layout,
            self.group_flows,
        )


def solve_today(
    study: Study,
    matrix: TravelMatrix,
    students: Floats,
    rules: Scenario | None = None,
    trips_from: Market | None = None,
) -> Outcome:
    """The baseline: today's schools with no subsidy.

    Args:
        study: The study.
        matrix: Its trips.
        students: By zone and group.
        rules: What the baseline is judged by.
        trips_from: A market under the same tastes and no subsidy, which saves building one.
    """
    scenario = (rules or Scenario()).model_copy(update={"subsidy": {}})
    options = list_options(study)
    if trips_from is None:
        market = build_market(study, options, matrix, scenario, students)
    else:
        market = with_same_trips(trips_from, study, options, students)
    problem = build_problem(study, options, matrix, scenario, market)
    solved = score_layout(problem, problem.today)
    market = market._replace(today_flows=pair_flows(market, solved.layout, solved.state))
    problem = compared_with(problem._replace(market=market), solved.state, study, scenario)
    score = judge(
        problem, solved.layout, solved.state, problem.today_metrics, settled=solved.settled
    )
    return Outcome(Case(study, options, matrix, scenario, problem, None), score)


def pose(
    today: Outcome,
    scenario: Scenario,
    options: SiteOptions | None = None,
    changed: tuple[Study, TravelMatrix] | None = None,
) -> Case:
    """A scenario under the same demand as a baseline.

    Args:
        today: The baseline.
        scenario: The rules and subsidy.
        options: The sites' options, if not the baseline's.
        changed: The study and its trips, if schools have moved or merged.
    """
    (study, matrix) = changed or (today.case.study, today.case.matrix)
    plain = today.case.problem.market
    options = options or today.case.options
    if scenario.subsidy or changed:
        market = build_market(study, options, matrix, scenario, plain.students)
        before = run_keys(plain.pair_start)
        pairs = (run_keys(market.pair_start), market.pair_site)
        flows = [PairValues(before, plain.pair_site, each).at(*pairs) for each in plain.today_flows]
        market = market._replace(today_flows=np.array(flows))
    else:
        market = with_same_trips(plain, study, options, plain.students)
    problem = build_problem(study, options, matrix, scenario, market)
    problem = compared_with(problem, today.score.state, study, scenario)
    return Case(study, options, matrix, scenario, problem, today)
