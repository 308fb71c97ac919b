"""The surrogate for goals of cost and welfare: moves are judged by the logit at fixed prices."""

from functools import partial

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints, any_in_row, ranks_within, run_keys, sum_by
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.choice.welfare import welfare_change
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Cover, Problem
from schoolloc_gis.search.problem.objective import objective, violation, weight_on
from schoolloc_gis.search.problem.scoring import count_cover
from schoolloc_gis.search.tabu import logit_moves, span_moves
from schoolloc_gis.search.tabu.crowding import Crowding
from schoolloc_gis.search.tabu.logit_moves import Moves
from schoolloc_gis.search.tabu.moves import Shortlist, Step
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.row_shares import make_row_shares, update_shares
from schoolloc_gis.search.tabu.toggles import Toggles, find_effects, find_neighbours, make_toggles
from schoolloc_gis.study.site_options import chosen

_RANKED_PER_PLACE = 20  # moves that are ranked for each place on a shortlist
_SITES_PER_SHORTLIST = 4  # at least, so that one site's moves do not fill it
_SITES_PER_PARTNER = 40  # a study gets one more of `Tuning.partners` for so many sites

# The kinds of move of one site.
_CLOSE = 0
_SHRINK = 1
_OPEN = 2
_GROW = 3


class LogitSurrogate:
    """A `Surrogate` that estimates every move from the present shares.

    Attributes:
        problem: The market, the goal and the rules.
        toggles: The effects of opening or closing each site, from the layout that was last fitted.
        crowding: The estimates for seats and classes, from the same layout.
        worth: About what one school is worth in the objective.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.toggles = make_toggles(problem)
        self.worth = TUNING.net_worth / max(problem.today_metrics[metric.SCHOOLS], 1)
        self._rows = make_row_shares(problem.market)
        self._opening_span = problem.first_span
        self._targets = span_moves.list_targets(problem, self.toggles)
        # Where welfare does not count, it still tells which schools' students have somewhere to go.
        self._welfare_hint = 0.0
        if weight_on(problem.terms, metric.LOST_MINUTES) <= 0:
            self._welfare_hint = TUNING.welfare_hint / problem.market.students.sum()

    def fit(self, layout: Ints, state: Equilibrium, metrics: Floats) -> None:
        """Work out what toggling each site would do. `Surrogate` explains the arguments."""
        problem = self.problem
        rows = self._rows
        update_shares(problem.market, layout, state, rows)
        change = welfare_change(problem.yardstick, state.welfare)

        def fill_in(toggles: Toggles, span_after: Ints, is_open_after: Bools) -> None:
            toggles.levels[:] = rows.span ^ span_after
            find_effects(problem, layout, state, change, rows, toggles)
            find_neighbours(problem.market, layout, rows, toggles)
            for which, cover in (
                (metric.UNCOVERED, problem.cover),
                (metric.LAST_OF_KIND, problem.school_limits.kinds),
            ):
                toggles.effect[:, which] = _effect_on_cover(
                    cover, layout, span_after, is_open_after
                )

        is_empty = layout == 0
        fill_in(self.toggles, np.where(is_empty, self._opening_span, 0), is_empty)
        burden = _effect_on_burden(problem.school_limits.burden, layout)
        self.toggles.effect[:, metric.EXCESS_BURDEN] = burden
        for target in self._targets:
            may_take = any_in_row(target.options)
            fill_in(
                target.toggles, np.where(may_take, target.span, rows.span), ~is_empty | may_take
            )
            target.toggles.effect[:, metric.EXCESS_BURDEN] = np.where(is_empty, burden, 0.0)
        self.crowding = Crowding(problem, layout.copy(), state, rows.price, self.toggles)

    def shortlist(self, step: Step, length: int, rng: np.random.Generator) -> Shortlist:
        """At most `length` moves from the layout that was last fitted, best first."""
        moves, values = self.ranked(step, _RANKED_PER_PLACE * length, rng)
        has_place = _SITES_PER_SHORTLIST * ranks_within(moves.site, values) < length
        kept = np.flatnonzero(has_place)[:length]
        return Shortlist(moves.changes[kept], values[kept])

    def ranked(self, step: Step, most: int, rng: np.random.Generator) -> tuple[Moves, Floats]:
        """The best moves that are not tabu, best first, and their values.

        Args:
            step: Where the search stands.
            most: The most moves to give.
            rng: Adds noise to the estimates of welfare.
        """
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

    def class_costs(self) -> Floats:
        """By site and option: about what its part-empty classes cost, if nothing else changes."""
        crowding = self.crowding
        site, option = map(np.asarray, np.indices(self.problem.allowed.shape))
        gained = np.zeros(site.shape)
        for target in self._targets:
            own_gain = span_moves.gained_by(crowding, target.toggles, site)
            gained = np.where(target.options, own_gain, gained)
        return crowding.at(site, option, gained)[..., list(crowding.metrics).index(metric.COST)]

    def _all_moves(self, step: Step) -> Moves:
        crowding = self.crowding
        layout = step.layout
        movable = step.movable & ~step.tabu
        keeps_span = np.ones(movable.shape, bool)
        if self._targets:
            usual_span = np.where(layout > 0, self._rows.span, self._opening_span)
            keeps_span[:, 1:] = self.problem.market.schools.span[:, 1:] == usual_span[:, None]
        singles, part = logit_moves.change_one_site(crowding, movable & keeps_span)
        is_empty = layout[singles.site] == 0
        is_closure = singles.option == 0
        is_down = singles.option < layout[singles.site]
        # Of an empty site's many sizes, only the best few are tried with a partner.
        size_rank = ranks_within(singles.site, self.values(step, singles.effect))
        is_up = ~is_down & (~is_empty | (size_rank < TUNING.option_reach))

        neighbours = logit_moves.pair_neighbours(
            crowding, self.toggles, singles[is_down], part[is_down], singles[is_up]
        )
        growing = neighbours[(neighbours.option == 0) & (layout[neighbours.partner] > 0)]
        several = logit_moves.close_and_grow_several(
            crowding, singles[is_closure], growing, self.values(step, growing.effect)
        )

        # A partner is there to mend what the other move breaks, so each is ranked without penalty.
        unpenalised = self.values(step._replace(penalty=0 * step.penalty), singles.effect)
        unpenalised += step.error[singles.site, singles.option]
        kind = np.where(
            is_down, np.where(is_closure, _CLOSE, _SHRINK), np.where(is_empty, _OPEN, _GROW)
        )
        partners = TUNING.partners + len(layout) // _SITES_PER_PARTNER
        is_lead = ranks_within(kind, unpenalised) < partners
        strangers = logit_moves.pair_strangers(singles[is_down & is_lead], singles[is_up & is_lead])
        of_spans = span_moves.list_moves(
            crowding,
            self._targets,
            movable & ~keeps_span,
            closures=singles[is_closure],
            larger=singles[is_up],
            value=partial(self.values, step),
        )
        return Moves.joined(singles, neighbours, *several, strangers, *of_spans)


def _effect_on_cover(
    cover: Cover, layout: Ints, span_after: Ints, is_open_after: Bools
) -> Floats | float:
    """By site: how many more places have no school, if that site alone changes."""
    if not len(cover.place):
        return 0.0
    site = run_keys(cover.start)
    wanted = cover.wanted[cover.place]
    serves = (layout > 0)[site] & (wanted & ~chosen(cover.span, layout)[site] == 0)
    will_serve = is_open_after[site] & (wanted & ~span_after[site] == 0)
    # A place has no other school if its count is 1 where this site serves it, and else 0.
    has_no_other = count_cover(cover, layout)[cover.place] == serves
    change = has_no_other * (serves.astype(int) - will_serve)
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
