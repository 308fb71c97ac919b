"""Upper limits on the size score of the paper's goal, which a school earns by drawing students."""

import numpy as np
from scipy import sparse

from schoolloc_gis.arrays import Bools, Floats
from schoolloc_gis.choice.logit import shares
from schoolloc_gis.choice.market import LOG_WEIGHT, Market
from schoolloc_gis.search.problem.linear import between, solve_milp
from schoolloc_gis.search.problem.model import Problem

_NEARLY_FULL = -3.0  # a pressure at which crowding costs a school 5% of its weight
_PRICES = np.append(0, np.geomspace(0.5, 8, 7))  # in top scores for each seat of the largest type
_ROUNDING_ERROR = 1e-9
_LEAST_RIVALS = 1e-12  # as a share: rounding must not make a school's rivals vanish


def label_floors(market: Market) -> Floats:
    """The fewest students that a school with each size label has, from the smallest label up."""
    seats = market.labels.capacity
    return seats[np.searchsorted(seats, seats[1:]) - 1]


def most_size_score(problem: Problem, schools: int) -> float:
    """The highest sum of size scores that the students can fill in so many schools."""
    scores = problem.size_score[1:]
    # The variables are the numbers of schools with each label.
    rows = sparse.csr_array([np.ones(len(scores)), label_floors(problem.market)])
    least = np.array([schools, 0])
    most = np.array([schools, problem.market.students.sum()])
    best = solve_milp(-scores, [between(rows, least, most)], len(scores), schools, mip_rel_gap=0)
    return -best.fun


def fewest_students(market: Market, is_open: Bools) -> Floats:
    """By site and option: an enrolment that an open school reaches at any equilibrium.

    Either the school is nearly full, or crowding hardly counts against it and it draws at least
    what it would with the worst labels, against rivals that have room and the best labels.

    Args:
        market: The students, and the schools within their reach.
        is_open: By site: whether it may be open.
    """
    span = market.schools.span
    is_strict = market.boundaries is not None and market.boundaries.is_strict
    # In these cases students who would otherwise come may be barred, or drawn elsewhere.
    if is_strict or market.kinship.is_felt or (span[:, 1:] != span[:, 1:2]).any():
        return np.zeros(market.schools.capacity.shape)
    site = market.pair_site
    labels = market.labels
    trips = market.trips[LOG_WEIGHT]
    utility = market.schools.utility[:, 1:]

    # The log weights are by group and pair. A rival may have the boundary's pull as well.
    best_extras = labels.best_utility + market.pull
    best = trips.max(axis=0) + utility.max(axis=1).T[:, site] + best_extras[:, None]
    worst_labels = labels.size_utility[:, 1:].min(axis=1) + labels.peer_utility.min(axis=1)
    worst_extras = worst_labels - np.logaddexp(0, _NEARLY_FULL)
    worst = trips.min(axis=0) + utility.min(axis=1).T[:, site] + worst_extras[:, None]

    best_share = shares(market, np.where(is_open[site], best + market.affinity, -np.inf))
    own = best_share * np.exp(worst - best)
    rivals = np.maximum(1 - best_share, 0) + _LEAST_RIVALS
    flows = market.students[market.pair_zone].T * own / (own + rivals)
    drawn = market.by_site(flows).sum(axis=1)
    nearly_full = market.schools.capacity + (_NEARLY_FULL - market.offset) / market.steepness
    return np.clip(nearly_full, 0, drawn[:, None])


def size_score_limits(problem: Problem, may_open: Bools, is_open: Bools) -> tuple[Floats, Floats]:
    """Upper limits on a layout's size score, each a constant plus what the sites' options add.

    A school earns a label only by drawing students whom the other schools can spare. Each limit
    puts one price on those students (a Lagrangian relaxation).

    Args:
        problem: The market, the goal and the rules.
        may_open: By site. The limits hold for layouts that open no other site.
        is_open: By site. They hold for layouts that open all of these.

    Returns:
        The constants, by limit, and what is added, by limit, site and option.
    """
    market = problem.market
    students = market.students.sum()
    floors = label_floors(market)
    scores = problem.size_score[1:]
    prices = _PRICES * scores.max() / market.labels.capacity[-1]

    # These are by site, option and size label.
    fewest = fewest_students(market, may_open)[:, :, None]
    spare = max(students - fewest[is_open, 1:].min(axis=1).sum(), 0)
    needed = np.maximum(floors, fewest)
    is_possible = (market.schools.capacity[:, :, None] > floors) & (floors - fewest <= spare)

    net_scores = scores - prices[:, None, None, None] * needed
    worth = np.where(is_possible, net_scores, -np.inf).max(axis=3)
    worth[:, :, 0] = 0
    return prices * students + _ROUNDING_ERROR, worth
