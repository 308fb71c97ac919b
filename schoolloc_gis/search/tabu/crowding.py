"""What a school's seats cost families when its demand or its size changes.

Each school finds its own new price of crowding, as if its neighbours' prices stayed.
"""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.tabu.toggles import PER_STUDENT_LET_IN, PER_STUDENT_TURNED_AWAY, Toggles
from schoolloc_gis.study.site_options import chosen

CROWDING_METRICS = np.array([metric.LOST_MINUTES, metric.OVERFILL])
"""The metrics along the last axis of what `Crowding` gives."""
_LEAST_PRICE = 0.02  # a school with a lower price has room
_LARGEST_LOG = 5.0
_NOBODY = 1e-9


class Crowding:
    """Estimates from one solved layout.

    Args:
        problem: The problem.
        layout: Each site's option.
        price: By site: its price of crowding.
        toggles: The effects of toggling each site.
    """

    def __init__(self, problem: Problem, layout: Ints, price: Floats, toggles: Toggles) -> None:
        market = problem.market
        capacity = market.schools.capacity
        self.problem = problem
        self.layout = layout
        self.toggles = toggles
        self._price = np.where(price > _LEAST_PRICE, price, 0.0)
        # By site: the share of its students that leaves per unit of price.
        self._mobility = np.clip(toggles.mobile / (toggles.demand + _NOBODY), 1e-3, 1)
        # By site and option: the enrolment from which it has a price. A school that has one is
        # full, wherever on the soft limit it stands.
        room = capacity - market.offset / market.steepness
        room += np.where(self._price > 0, toggles.demand - chosen(room, layout), 0)[:, None]
        self.room = np.maximum(room, 0.1)
        # By site and option: the price at which it is as full as the rules admit.
        beyond = problem.max_enrolment - capacity
        self._highest_price = np.maximum(market.steepness * beyond + market.offset, 0)
        students = market.students.sum(axis=0)
        worth = problem.yardstick.group_weight * problem.yardstick.minutes_per_utility
        self._minutes_per_utility = students @ worth / students.sum()

    def at(self, site: Ints, option: Ints, shift: Floats | float) -> Floats:
        """The minutes lost and the overfill, along a new last axis.

        Args:
            site: Some sites, in an array of any shape.
            option: The option of each.
            shift: The students whom each gains at the present prices.
        """
        demand = np.maximum(self.toggles.demand[site] + shift, _NOBODY)
        room = self.room[site, option]
        price = self._price[site]
        mobility = self._mobility[site]
        new_price = np.maximum(price + np.log(demand / room) / mobility, 0)
        # Families gain the area under the demand curve. The price itself only rations, so it is
        # given back for every seat.
        let_in = demand * np.expm1(mobility * (price - new_price))
        gain = let_in / mobility + new_price * room
        surcharge = self.toggles.surcharge[site]
        lost = np.where(
            let_in > 0,
            let_in * surcharge[..., PER_STUDENT_LET_IN],
            -let_in * surcharge[..., PER_STUDENT_TURNED_AWAY],
        )
        lost -= self._minutes_per_utility * gain
        fall_in_price = np.minimum(price - self._highest_price[site, option], _LARGEST_LOG)
        undeterred = demand * np.exp(mobility * fall_in_price)
        overfill = np.maximum(undeterred - self.problem.max_enrolment[site, option], 0)
        return np.where((option > 0)[..., None], np.stack([lost, overfill], axis=-1), 0.0)

    def interaction(self, site: Ints, option: Ints, shift: Floats) -> Floats:
        """What a larger option and a shift in demand do together, beyond the sum of each alone.

        The arguments and the answer are those of `at`.
        """
        now = self.layout[site]
        both = self.at(site, option, shift) - self.at(site, option, 0)
        both -= self.at(site, now, shift) - self.at(site, now, 0)
        # A site that opens takes those students too, at about its mean gain on each.
        lost = self.toggles.effect[site, metric.LOST_MINUTES]
        per_student = lost / (self.toggles.demand[site] + _NOBODY) - 0.5 * self._minutes_per_utility
        both[..., 0] += np.where(now == 0, shift * per_student, 0.0)
        return both
