"""The surrogate for goals of cost and welfare: moves are judged by the logit at fixed prices."""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ranks_within, run_keys, sum_by
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.choice.welfare import welfare_change
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Cover, Problem
from schoolloc_gis.search.problem.objective import objective, violation, weight_on
from schoolloc_gis.search.problem.scoring import count_cover
from schoolloc_gis.search.tabu import logit_moves
from schoolloc_gis.search.tabu.crowding import Crowding
from schoolloc_gis.search.tabu.logit_moves import Moves
from schoolloc_gis.search.tabu.moves import Shortlist, Step
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.row_shares import make_row_shares, update_shares
from schoolloc_gis.search.tabu.toggles import find_effects, find_neighbours, make_toggles

_RANKED_PER_PLACE = 20  # moves that are ranked for each place on a shortlist
_SITES_PER_SHORTLIST = 4  # at least, so that one site's moves do not fill it
_SITES_PER_PARTNER = 40


class LogitSurrogate:
    """A `Surrogate` that estimates every move from the present shares.

    Attributes:
        problem: The problem.
        toggles: The effects of toggling each site, from the layout that was last fitted.
        worth: About what one school is worth in the objective.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.toggles = make_toggles(problem)
        self.worth = TUNING.net_worth / max(problem.today_metrics[metric.SCHOOLS], 1)
        self._rows = make_row_shares(problem.market)
        # Where welfare does not count, it still tells which schools' students have somewhere to go.
        self._welfare_hint = 0.0
        if weight_on(problem.terms, metric.LOST_MINUTES) <= 0:
            self._welfare_hint = TUNING.welfare_hint / problem.market.students.sum()

    def fit(self, layout: Ints, state: Equilibrium, metrics: Floats) -> None:
        """Work out what toggling each site of a solved layout would do."""
        problem = self.problem
        toggles = self.toggles
        update_shares(problem.market, layout, state, self._rows)
        change = welfare_change(problem.yardstick, state.welfare)
        find_effects(problem, layout, state, change, self._rows, toggles)
        find_neighbours(problem.market.students, layout, self._rows, toggles)
        toggles.demand[layout > 0] = state.enrolment[layout > 0]
        toggles.effect[:, metric.UNCOVERED] = _effect_on_cover(problem.cover, layout)
        toggles.effect[:, metric.LAST_OF_KIND] = _effect_on_cover(
            problem.school_limits.kinds, layout
        )
        toggles.effect[:, metric.EXCESS_BURDEN] = _effect_on_burden(
            problem.school_limits.burden, layout
        )
        self._crowding = Crowding(problem, layout.copy(), self._rows.price, toggles)

    def shortlist(self, step: Step, length: int, rng: np.random.Generator) -> Shortlist:
        """At most `length` moves from the layout that was last fitted, best first."""
        moves, values = self.ranked(step, _RANKED_PER_PLACE * length, rng)
        has_place = _SITES_PER_SHORTLIST * ranks_within(moves.site, values) < length
        kept = np.flatnonzero(has_place)[:length]
        return Shortlist(moves.changes[kept], values[kept])

    def ranked(self, step: Step, most: int, rng: np.random.Generator) -> tuple[Moves, Floats]:
        """The `most` best moves that are not tabu, best first, and their values."""
        moves = self._all_moves(step)
        lost = moves.effect[:, metric.LOST_MINUTES]
        lost += TUNING.welfare_noise * np.abs(lost) * rng.standard_normal(len(lost))
        values = self.values(step, moves.effect) + step.error[moves.site, moves.option]
        best = np.arange(len(values))
        if len(values) > most:
            best = np.argpartition(values, most)[:most]
        best = best[np.argsort(values[best], kind="stable")]
        return moves[best], values[best]

    def values(self, step: Step, effect: Floats) -> Floats:
        """The objective plus the penalty after each of some effects, by move and metric."""
        problem = self.problem
        values = _penalised(problem.terms, step.metrics + effect, problem.limit, step.penalty)
        return values + self._welfare_hint * effect[:, metric.LOST_MINUTES]

    def _all_moves(self, step: Step) -> Moves:
        crowding = self._crowding
        layout = step.layout
        singles, part = logit_moves.change_one_site(crowding, step.movable & ~step.tabu)
        is_empty = layout[singles.site] == 0
        is_closure = singles.option == 0
        is_down = singles.option < layout[singles.site]
        # Of an empty site's many sizes, only the best few are tried with a partner.
        size_rank = ranks_within(singles.site, self.values(step, singles.effect))
        is_up = ~is_down & (~is_empty | (size_rank < TUNING.option_reach))

        neighbours = logit_moves.pair_neighbours(
            crowding, singles[is_down], part[is_down], singles[is_up]
        )
        growing = neighbours[(neighbours.option == 0) & (layout[neighbours.partner] > 0)]
        several = logit_moves.close_and_grow_several(
            crowding, singles[is_closure], growing, self.values(step, growing.effect)
        )

        # A partner is there to mend what the other move breaks, so each is ranked without penalty.
        unpenalised = self.values(step._replace(penalty=0 * step.penalty), singles.effect)
        unpenalised += step.error[singles.site, singles.option]
        kind = np.select([is_closure, is_down, is_empty], [0, 1, 2], 3)
        partners = TUNING.partners + len(layout) // _SITES_PER_PARTNER
        is_lead = ranks_within(kind, unpenalised) < partners
        strangers = logit_moves.pair_strangers(singles[is_down & is_lead], singles[is_up & is_lead])
        return Moves.joined(singles, neighbours, *several, strangers)


def _effect_on_cover(cover: Cover, layout: Ints) -> Floats | float:
    """By site: how many more places a toggle leaves with no open site."""
    if not len(cover.place):
        return 0.0
    site = run_keys(cover.start)
    open_sites = count_cover(cover, layout)[cover.place]
    change = np.where(layout[site] > 0, open_sites == 1, -1 * (open_sites == 0))
    return sum_by(site, change * cover.is_needed[cover.place], len(layout))


def _effect_on_burden(burden: Floats, layout: Ints) -> Floats:
    """By site: what a toggle adds to the students past `max_burden`."""
    now = burden[layout == 0].sum(axis=0)
    after = now + np.where((layout > 0)[:, None], burden, -burden)
    return np.maximum(after, 0).sum(axis=1) - np.maximum(now, 0).sum()


@kernel
def _penalised(terms: np.ndarray, trials: Floats, limit: Floats, penalty: Floats) -> Floats:
    values = np.empty(len(trials))
    for trial in range(len(trials)):
        values[trial] = objective(terms, trials[trial]) + violation(trials[trial], limit, penalty)
    return values
