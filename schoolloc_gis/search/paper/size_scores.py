"""A guess at each option's size score, for the surrogate.

A school scores by the students that it draws, and not by its seats. If the surrogate counted the
most that the seats allow, it would promise a large gain for enlarging any half-empty school, and a
large loss for trimming one. Those false promises would keep the good moves off the shortlist.
"""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.choice.logit import crowding_prices
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.search.paper.parameters import PAPER
from schoolloc_gis.search.problem.model import Problem


def guess_size_scores(
    problem: Problem, layout: Ints, state: Equilibrium, rng: np.random.Generator
) -> Floats:
    """By site and option: the size score that the site may have after a move to that option.

    How many more students a school would draw depends on the rest of the move. So that number is
    drawn at random, and over several steps each school has its turn on the shortlist.

    Args:
        problem: The market, the goal and the rules.
        layout: Each site's option now.
        state: That layout's equilibrium.
        rng: Draws the students that each site gains.
    """
    market = problem.market
    is_open = layout > 0
    # Without its price of crowding, a full school would draw about this many.
    price = np.minimum(crowding_prices(state), PAPER.highest_price)
    demand = state.enrolment * np.exp(price)
    mean_enrolment = state.enrolment.sum() / max(np.count_nonzero(layout), 1)
    most_gained = np.where(is_open, PAPER.school_gain, PAPER.new_school_gain) * mean_enrolment
    demand += most_gained * rng.random(len(layout))

    label_of_demand = np.searchsorted(market.labels.capacity[:-1], demand)
    is_larger = np.arange(problem.allowed.shape[1]) > layout[:, None]
    highest_label = np.where(is_larger, label_of_demand[:, None], state.size_label[:, None])
    return problem.size_score[np.minimum(highest_label, market.schools.full_label)]
