"""What a school's seats cost families, and its classes the planner, when its demand changes.

Each school finds its own new price of crowding, as if its neighbours' prices stayed.
"""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ratio
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.classes import ClassRules, block_enrolment, form_block
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.tabu.toggles import PER_STUDENT_LET_IN, PER_STUDENT_TURNED_AWAY, Toggles
from schoolloc_gis.study.site_options import chosen

# The metrics that are estimated here, and their columns. The first two follow from a school's
# seats, and the others from its classes.
_METRICS = np.array([metric.LOST_MINUTES, metric.OVERFILL, metric.COST, metric.MIXING])
_LOST_MINUTES = 0
_OVERFILL = 1
_COST = 2
_MIXING = 3
_OF_SEATS = 2

_LEAST_PRICE = 0.02  # a school with a lower price has room
# These keep quotients and exponentials finite.
_LEAST_ROOM = 0.1  # students
_LEAST_MOBILITY = 1e-3
_LARGEST_LOG = 5.0
_NOBODY = 1e-9


class _Schools(NamedTuple):
    """What the estimates start from. Arrays are by site, unless they say otherwise.

    Attributes:
        demand: As in `Crowding`.
        price: Its price of crowding.
        mobility: The share of its students that leaves per unit of price.
        room: By site and option: the enrolment from which it has a price.
        most: By site and option: the most students that the rules admit.
        highest_price: By site and option: the price at which it is as full as that.
        surcharge: As in `Toggles`.
        mix: By site and block: its students, or as many as would be usual if it taught the block.
        minutes_per_utility: The mean over all students.
    """

    demand: Floats
    price: Floats
    mobility: Floats
    room: Floats
    most: Floats
    highest_price: Floats
    surcharge: Floats
    mix: Floats
    minutes_per_utility: float


class Crowding:
    """Estimates from one solved layout.

    Args:
        problem: The market, the goal and the rules.
        layout: Each site's option.
        state: Its equilibrium.
        price: By site: its price of crowding.
        toggles: The effects of opening or closing each site.

    Attributes:
        demand: By site: its students, or those that it would draw if it opened.
        room: By site and option: the enrolment from which it has a price.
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
        has_classes = problem.classes.grades.size > 0
        self.metrics = _METRICS if has_classes else _METRICS[:_OF_SEATS]

        price = np.where(price > _LEAST_PRICE, price, 0.0)
        # A school that has a price is full, wherever on the soft limit it stands.
        room = capacity - market.offset / market.steepness
        room += np.where(price > 0, self.demand - chosen(room, layout), 0)[:, None]
        self.room = np.maximum(room, _LEAST_ROOM)
        beyond = problem.max_enrolment - capacity
        students = market.students.sum(axis=0)
        worth = problem.yardstick.group_weight * problem.yardstick.minutes_per_utility
        self._schools = _Schools(
            demand=self.demand,
            price=price,
            mobility=np.clip(toggles.mobile / (self.demand + _NOBODY), _LEAST_MOBILITY, 1),
            room=self.room,
            most=problem.max_enrolment,
            highest_price=np.maximum(market.steepness * beyond + market.offset, 0),
            surcharge=toggles.surcharge,
            mix=_likely_mix(problem.classes, layout, state) if has_classes else np.zeros((0, 0)),
            minutes_per_utility=float(students @ worth / students.sum()),
        )

    def at(self, site: Ints, option: Ints, shift: Floats | float) -> Floats:
        """What some schools add to `metrics`, along a new last axis.

        Args:
            site: Some sites, in an array of any shape.
            option: The option of each.
            shift: The students whom each gains at the present prices.
        """
        added = np.zeros((site.size, len(self.metrics)))
        shifts = (np.zeros(site.shape) + shift).ravel()
        _estimate(self._schools, self.problem.classes, site.ravel(), option.ravel(), shifts, added)
        return added.reshape(*site.shape, len(self.metrics))

    def interaction(
        self, site: Ints, option: Ints, shift: Floats, gained: Floats | float = 0.0
    ) -> Floats:
        """What another option and a shift in demand do together, beyond the sum of each alone.

        The answer has the same shape as that of `at`.

        Args:
            site: Some sites.
            option: The new option of each.
            shift: The students whom each gains from another school's change.
            gained: The students whom the new option itself brings, by its levels.
        """
        now = self.layout[site]
        both = self.at(site, option, gained + shift) - self.at(site, option, gained)
        both -= self.at(site, now, shift) - self.at(site, now, 0)
        # A site that opens takes those students too, at about its mean gain on each.
        lost = self.toggles.effect[site, metric.LOST_MINUTES]
        per_student = lost / (self.demand[site] + _NOBODY) - 0.5 * self._schools.minutes_per_utility
        both[..., _LOST_MINUTES] += np.where(now == 0, shift * per_student, 0.0)
        return both


def _likely_mix(rules: ClassRules, layout: Ints, state: Equilibrium) -> Floats:
    """`_Schools.mix`."""
    students = block_enrolment(rules, state) + _NOBODY
    usual = students.sum(axis=0)
    is_taught = chosen(rules.grades, layout) > 0
    scale = ratio(students.sum(axis=1), is_taught @ usual, 1.0)
    return np.where(is_taught, students, scale[:, None] * usual)


@kernel
def _estimate(
    schools: _Schools, rules: ClassRules, sites: Ints, options: Ints, shifts: Floats, added: Floats
) -> None:
    """Fill in `added`, which comes as zeros: a row for each of the sites, a column per metric."""
    demands, prices, mobilities, rooms, most, highest_price, surcharge, mix, per_utility = schools
    grades = rules.grades
    for place in range(len(sites)):
        site = sites[place]
        option = options[place]
        if option == 0:
            continue
        demand = max(demands[site] + shifts[place], _NOBODY)
        room = rooms[site, option]
        price = prices[site]
        mobility = mobilities[site]
        new_price = max(price + np.log(demand / room) / mobility, 0.0)
        # Families gain the area under the demand curve. The price itself only rations, so it is
        # given back for every seat.
        let_in = demand * np.expm1(mobility * (price - new_price))
        gain = let_in / mobility + new_price * room
        column = PER_STUDENT_LET_IN if let_in > 0 else PER_STUDENT_TURNED_AWAY
        added[place, _LOST_MINUTES] = abs(let_in) * surcharge[site, column] - per_utility * gain

        fall_in_price = min(price - highest_price[site, option], _LARGEST_LOG)
        undeterred = demand * np.exp(mobility * fall_in_price)
        added[place, _OVERFILL] = max(undeterred - most[site, option], 0.0)

        taught = 0.0
        for block in range(grades.shape[2]):
            if grades[site, option, block] > 0:
                taught += mix[site, block]
        for block in range(grades.shape[2]):
            if grades[site, option, block] > 0:
                students = (demand + let_in) * mix[site, block] / taught
                part_empty, is_mixed = form_block(rules, grades[site, option, block], students)
                added[place, _COST] += rules.cost * part_empty
                if is_mixed:
                    added[place, _MIXING] = 1.0
