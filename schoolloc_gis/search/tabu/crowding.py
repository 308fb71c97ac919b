"""What a school's seats cost families, and its classes the planner, when its demand changes.

Each school finds its own new price of crowding, as if its neighbours' prices stayed.
"""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.classes import ClassRules, block_enrolment, form_classes
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.tabu.toggles import PER_STUDENT_LET_IN, PER_STUDENT_TURNED_AWAY, Toggles
from schoolloc_gis.study.site_options import chosen

_OF_SEATS = [metric.LOST_MINUTES, metric.OVERFILL]
_OF_CLASSES = [metric.COST, metric.MIXING]
_LEAST_PRICE = 0.02  # a school with a lower price has room
_LARGEST_LOG = 5.0
_NOBODY = 1e-9


class Crowding:
    """Estimates from one solved layout.

    Args:
        problem: The problem.
        layout: Each site's option.
        state: Its equilibrium.
        price: By site: its price of crowding.
        toggles: The effects of opening or closing each site.

    Attributes:
        demand: By site: its students, or those that it would draw if it opened.
        metrics: The metrics along the last axis of what it gives.
    """

    def __init__(
        self, problem: Problem, layout: Ints, state: Equilibrium, price: Floats, toggles: Toggles
    ) -> None:
        market = problem.market
        capacity = market.schools.capacity
        self.problem = problem
        self.layout = layout
        self.toggles = toggles
        self.demand = np.where(layout > 0, state.enrolment, toggles.gained)
        classes = problem.classes
        has_classes = classes.grades.size > 0
        self._counts_classes = has_classes and (
            classes.cost > 0 or np.isfinite(problem.limit[metric.MIXING])
        )
        self.metrics = np.array(_OF_SEATS + _OF_CLASSES * bool(self._counts_classes))
        if self._counts_classes:
            self._mix = _likely_mix(classes, layout, state)
        self._price = np.where(price > _LEAST_PRICE, price, 0.0)
        # By site: the share of its students that leaves per unit of price.
        self._mobility = np.clip(toggles.mobile / (self.demand + _NOBODY), 1e-3, 1)
        # By site and option: the enrolment from which it has a price. A school that has one is
        # full, wherever on the soft limit it stands.
        room = capacity - market.offset / market.steepness
        room += np.where(self._price > 0, self.demand - chosen(room, layout), 0)[:, None]
        self.room = np.maximum(room, 0.1)
        # By site and option: the price at which it is as full as the rules admit.
        beyond = problem.max_enrolment - capacity
        self._highest_price = np.maximum(market.steepness * beyond + market.offset, 0)
        students = market.students.sum(axis=0)
        worth = problem.yardstick.group_weight * problem.yardstick.minutes_per_utility
        self._minutes_per_utility = students @ worth / students.sum()

    def at(self, site: Ints, option: Ints, shift: Floats | float) -> Floats:
        """What the schools add to `metrics`, along a new last axis.

        Args:
            site: Some sites, in an array of any shape.
            option: The option of each.
            shift: The students whom each gains at the present prices.
        """
        demand = np.maximum(self.demand[site] + shift, _NOBODY)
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
        added = [lost, overfill]
        if self._counts_classes:
            added += self._of_classes(site, option, demand + let_in)
        return np.where((option > 0)[..., None], np.stack(added, axis=-1), 0.0)

    def interaction(
        self, site: Ints, option: Ints, shift: Floats, gained: Floats | float = 0.0
    ) -> Floats:
        """What another option and a shift in demand do together, beyond the sum of each alone.

        The arguments and the answer are those of `at`. `gained` is the students whom the option
        itself brings, by its levels.
        """
        now = self.layout[site]
        both = self.at(site, option, gained + shift) - self.at(site, option, gained)
        both -= self.at(site, now, shift) - self.at(site, now, 0)
        # A site that opens takes those students too, at about its mean gain on each.
        lost = self.toggles.effect[site, metric.LOST_MINUTES]
        per_student = lost / (self.demand[site] + _NOBODY) - 0.5 * self._minutes_per_utility
        both[..., 0] += np.where(now == 0, shift * per_student, 0.0)
        return both

    def _of_classes(self, site: Ints, option: Ints, students: Floats) -> list[Floats]:
        rules = self.problem.classes
        grades = rules.grades[site, option]
        mix = self._mix[site] * (grades > 0)
        shares = ratio(mix, mix.sum(axis=-1, keepdims=True), 0.0)
        formed = form_classes(rules, grades, students[..., None] * shares)
        return [rules.cost * formed.part_empty, formed.is_multigrade]


def _likely_mix(rules: ClassRules, layout: Ints, state: Equilibrium) -> Floats:
    """By site and block: its students, or as many as would be usual if it taught the block."""
    students = block_enrolment(rules, state) + _NOBODY
    usual = students.sum(axis=0)
    is_taught = chosen(rules.grades, layout) > 0
    scale = ratio(students.sum(axis=1), is_taught @ usual, 1.0)
    return np.where(is_taught, students, scale[:, None] * usual)
