"""A depth-first walk over layouts, which skips each branch that its limits rule out."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.problem.metrics import METRIC_COUNT
from schoolloc_gis.search.problem.objective import objective

_LAYOUTS_AT_ONCE = 256
_STEPS_AT_ONCE = 1_000_000  # some hundredths of a second, after which Ctrl-C is heard
# A term that divides by its metric scores 0 at a value of 0, and is at its best just above that.
_JUST_ABOVE_ZERO = 1e-200


class Limits(NamedTuple):
    """Limits on the metrics of some layouts, each a constant plus what the sites' options add.

    All are lower limits. An upper limit on a metric is kept as a lower limit on its negative.

    Attributes:
        options: By site and option: whether the layouts may take it.
        metric: By limit: the metric that it limits.
        sign: By limit: 1 if it limits the metric, or -1 if it limits the negative.
        constant: By limit: its value before any site adds to it.
        adds: By site, option and limit: what the option adds.
        most: By limit: a value above which a layout breaks a rule.
        is_for_goal: By limit: whether it limits its metric on the side that the goal favours.
    """

    options: Bools
    metric: Ints
    sign: Floats
    constant: Floats
    adds: Floats
    most: Floats
    is_for_goal: Bools


class _Position(NamedTuple):
    """Where a walk is. At depth d, it has fixed the options of the first d sites in `order`.

    Attributes:
        order: The sites, in the order in which they are decided.
        layout: By site: its option, or -1 if it is undecided.
        depth: One element, which is -1 once the walk has ended.
        decided: By depth and limit: the constant plus what the decided sites add.
        undecided: By depth and limit: the least that the other sites add.
    """

    order: Ints
    layout: Ints
    depth: Ints
    decided: Floats
    undecided: Floats


class Walk:
    """Lists the layouts that may keep the rules and beat an objective, some at a time.

    Attributes:
        steps: How many options it has tried so far.
    """

    def __init__(self, limits: Limits, terms: np.ndarray) -> None:
        site_count = len(limits.options)
        # Sites with no choice come first, so that each is passed only once.
        has_choice = limits.options.sum(axis=1) > 1
        order = np.lexsort((-np.arange(site_count), has_choice))
        least = np.where(limits.options[:, :, None], limits.adds, np.inf).min(axis=1)
        undecided = np.zeros((site_count + 1, len(limits.constant)))
        undecided[:-1] = np.cumsum(least[order[::-1]], axis=0)[::-1]
        decided = np.zeros(undecided.shape)
        decided[0] = limits.constant
        layout = np.full(site_count, -1, np.int64)
        self.steps = 0
        self._limits = limits
        self._terms = terms
        self._position = _Position(order, layout, np.zeros(1, np.int64), decided, undecided)

    @property
    def has_ended(self) -> bool:
        """Whether every layout has been listed or ruled out."""
        return bool(self._position.depth[0] < 0)

    def advance(self, to_beat: float) -> tuple[Ints, Floats]:
        """Walk on a little, and give the layouts found, each with a lower bound on its objective.

        There may be none, even though the walk has not ended.
        """
        layouts = np.empty((_LAYOUTS_AT_ONCE, len(self._limits.options)), np.int64)
        bounds = np.empty(_LAYOUTS_AT_ONCE)
        count, steps = _advance(self._limits, self._terms, to_beat, self._position, layouts, bounds)
        self.steps += steps
        return layouts[:count].copy(), bounds[:count]


@kernel
def _advance(
    limits: Limits,
    terms: np.ndarray,
    to_beat: float,
    position: _Position,
    layouts: Ints,
    bounds: Floats,
) -> tuple[int, int]:
    """Walk on, filling in `layouts` and `bounds`. Give how many were found, and the steps taken."""
    options, metric, sign, _, adds, most, is_for_goal = limits
    order, layout, _, decided, undecided = position
    site_count, option_count = options.shape
    best_case = np.zeros(METRIC_COUNT)
    depth = position.depth[0]
    count = 0
    steps = 0
    while depth >= 0 and count < len(bounds) and steps < _STEPS_AT_ONCE:
        site = order[depth]
        layout[site] += 1
        option = layout[site]
        if option == option_count:
            layout[site] = -1
            depth -= 1
            continue
        if not options[site, option]:
            continue
        steps += 1

        for limit in range(len(metric)):
            if is_for_goal[limit]:
                best_case[metric[limit]] = -sign[limit] * np.inf
        breaks_rule = False
        for limit in range(len(metric)):
            decided[depth + 1, limit] = decided[depth, limit] + adds[site, option, limit]
            least = decided[depth + 1, limit] + undecided[depth + 1, limit]
            if least > most[limit]:
                breaks_rule = True
                break
            if is_for_goal[limit] and least > sign[limit] * best_case[metric[limit]]:
                best_case[metric[limit]] = sign[limit] * (least + _JUST_ABOVE_ZERO)
        if breaks_rule:
            continue
        bound = objective(terms, best_case)
        if bound >= to_beat:
            continue

        if depth + 1 < site_count:
            depth += 1
            continue
        for each in range(site_count):
            layouts[count, each] = layout[each]
        bounds[count] = bound
        count += 1
    position.depth[0] = depth
    return count, steps
