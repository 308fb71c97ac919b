"""The surrogate for goals of cost and welfare: moves are judged by the logit at fixed prices."""

import numpy as np

from schoolloc_gis.arrays import Floats, Ints, ranks_within, run_keys, sum_by
from schoolloc_gis.choice.logit import label_utility
from schoolloc_gis.choice.state import Equilibrium
from schoolloc_gis.compiled import kernel
from schoolloc_gis.search.problem import metrics as metric
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.objective import objective, violation, weight_on
from schoolloc_gis.search.problem.scoring import count_cover, zone_losses
from schoolloc_gis.search.tabu import logit_moves
from schoolloc_gis.search.tabu.logit_moves import Crowding, Moves
from schoolloc_gis.search.tabu.moves import Shortlist, Step
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.toggles import find_effects, find_shares, make_toggles
from schoolloc_gis.study.site_options import chosen


class LogitSurrogate:
    """See `Surrogate`."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.toggles = make_toggles(problem)
        self.worth = TUNING.net_worth / max(problem.today_metrics[metric.SCHOOLS], 1)
        # Where welfare does not count, it still tells which schools' students have somewhere to go.
        counts_welfare = weight_on(problem.terms, metric.LOST_MINUTES) > 0
        self.hint = 0 if counts_welfare else TUNING.welfare_hint / problem.market.students.sum()

    def fit(self, layout: Ints, state: Equilibrium, metrics: Floats) -> None:
        """Work out what toggling each site would do."""
        problem = self.problem
        market = self.problem.market
        toggles = self.toggles
        price = np.logaddexp(0, state.pressure) * (layout > 0)
        if_opened = market.schools.utility[:, 1].T + 0.5 * market.labels.best_utility[:, None]
        net_utility = np.where(
            layout > 0,
            chosen(market.schools.utility, layout).T + label_utility(market, state) - price,
            if_opened,
        )
        toggles.zoned[:] = state.zoned
        find_shares(problem, layout, np.ascontiguousarray(net_utility), price, toggles)
        find_effects(problem, layout, state, price, zone_losses(problem, state), toggles)
        if len(problem.cover.place):
            cover = count_cover(problem.cover, layout)
            site = run_keys(problem.cover.start)
            others = cover[problem.cover.place]
            change = np.where(layout[site] > 0, others == 1, -1 * (others == 0))
            toggles.effect[:, metric.UNCOVERED] = sum_by(site, change, len(layout))
        self.crowding = Crowding(problem, layout.copy(), price, toggles)

    def shortlist(self, step: Step, length: int, rng: np.random.Generator) -> Shortlist:
        """See `Surrogate`."""
        moves, values = self.ranked(step, 20 * length, rng)
        # One site's moves may fill only a quarter of the list.
        kept = np.flatnonzero(4 * ranks_within(moves.site, values) < length)[:length]
        return Shortlist(moves.changes[kept], values[kept])

    def ranked(self, step: Step, most: int, rng: np.random.Generator) -> tuple[Moves, Floats]:
        """The best moves that are not tabu, best first, and their values."""
        crowding = self.crowding
        layout = step.layout
        singles, part = logit_moves.change_one_site(crowding, step.movable & ~step.tabu)
        is_down = singles.option < layout[singles.site]
        is_toggle = (singles.option == 0) | (layout[singles.site] == 0)
        alone = self.values(step, singles.effect)
        by_size = np.where(layout[singles.site] == 0, ranks_within(singles.site, alone), 0)
        is_up = ~is_down & (by_size < TUNING.option_reach)
        neighbours = logit_moves.pair_neighbours(
            crowding, singles[is_down], part[is_down], singles[is_up]
        )
        growing = neighbours[(neighbours.option == 0) & (layout[neighbours.changes[:, 1, 0]] > 0)]
        several = logit_moves.close_and_grow_several(
            crowding, singles[singles.option == 0], growing, self.values(step, growing.effect)
        )
        # A partner is there to mend what the other move breaks, so each is ranked without penalty.
        unpenalised = self.values(step._replace(penalty=0 * step.penalty), singles.effect)
        unpenalised += step.error[singles.site, singles.option]
        is_lead = (
            ranks_within(2 * is_down + is_toggle, unpenalised) < TUNING.partners + len(layout) // 40
        )
        strangers = logit_moves.pair_strangers(singles[is_down & is_lead], singles[is_up & is_lead])
        kinds = (singles, neighbours, *several, strangers)
        moves = Moves(
            *(
                np.concatenate([getattr(kind, field) for kind in kinds])
                for field in ("changes", "effect")
            )
        )
        lost = moves.effect[:, metric.LOST_MINUTES]
        lost += TUNING.welfare_noise * np.abs(lost) * rng.standard_normal(len(lost))
        values = self.values(step, moves.effect) + step.error[moves.site, moves.option]
        best = (
            np.argpartition(values, most)[:most] if len(values) > most else np.arange(len(values))
        )
        best = best[np.argsort(values[best], kind="stable")]
        return moves[best], values[best]

    def values(self, step: Step, effect: Floats) -> Floats:
        """The objective plus penalty after each of some effects."""
        problem = self.problem
        values = _penalised(problem.terms, step.metrics + effect, problem.limit, step.penalty)
        return values + self.hint * effect[:, metric.LOST_MINUTES]


@kernel
def _penalised(terms: np.ndarray, trials: Floats, limit: Floats, penalty: Floats) -> Floats:
    values = np.empty(len(trials))
    for k in range(len(trials)):
        values[k] = objective(terms, trials[k]) + violation(trials[k], limit, penalty)
    return values
