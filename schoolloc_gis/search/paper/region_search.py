"""One pass over a large study, in which a short trajectory is followed in each of its regions."""

from typing import NamedTuple

import numpy as np

from schoolloc_gis.arrays import Bools, Ints, run_keys
from schoolloc_gis.choice.newton import FINE
from schoolloc_gis.machine import map_in_threads
from schoolloc_gis.search.paper.nearest_assignment import Nearness, measure_nearness
from schoolloc_gis.search.paper.nearest_surrogate import NearestSurrogate
from schoolloc_gis.search.paper.parameters import PAPER
from schoolloc_gis.search.paper.region import Region, Regions
from schoolloc_gis.search.problem.model import Problem
from schoolloc_gis.search.problem.scoring import Score, score_layout
from schoolloc_gis.search.record import Record
from schoolloc_gis.search.tabu.parameters import TUNING
from schoolloc_gis.search.tabu.trajectory import Trajectory


class _Proposal(NamedTuple):
    """What a trajectory found in a region: its better layouts, best first, and their cost."""

    region: Region
    layouts: list[Ints]
    solves: int


class RegionSearch:
    """Improves layouts of a large study, region by region.

    Attributes:
        record: Is offered the layout that each pass ends with.
        problem: The record's own problem, or one with fewer pairs.
        near: That problem's trips.
        rng: Draws the regions.
    """

    def __init__(
        self, record: Record, problem: Problem, near: Nearness, rng: np.random.Generator
    ) -> None:
        self.record = record
        self.problem = problem
        self.near = near
        self.rng = rng

    def score(self, layout: Ints) -> Score:
        """Solve a layout of the whole study."""
        self.record.log.solves += 1
        pressure = self.record.best.state.pressure
        return score_layout(self.problem, layout, pressure=pressure, accuracy=FINE)

    def improve(self, present: Score, *, until_admissible: bool = False) -> Score:
        """Search regions until each site that can change has been in one.

        Args:
            present: The solved layout to start from.
            until_admissible: Whether to end as soon as the layout keeps every rule.
        """
        is_reached = np.diff(self.near.site_start) > 0
        has_choice = self.problem.allowed.sum(axis=1) > 1
        is_waiting = has_choice & is_reached
        while is_waiting.any() and not self.record.stop:
            if until_admissible and present.admissible:
                break
            cores = self._draw_cores(is_waiting, present.layout)
            is_waiting &= ~np.any(cores, axis=0)
            regions = Regions(self.problem, present)
            rngs = self.rng.spawn(len(cores))
            tasks = [(regions, core, rng) for core, rng in zip(cores, rngs, strict=True)]
            for proposal in map_in_threads(self._propose, tasks):
                self.record.log.solves += proposal.solves
                present = self._adopt(proposal, present)
        self.record.offer(present.layout)
        return present

    def _draw_cores(self, is_waiting: Bools, layout: Ints) -> list[Bools]:
        """Cores around waiting sites. They overlap little, so they can be searched at once."""
        cores = list[Bools]()
        is_taken = np.zeros(len(layout), bool)
        while len(cores) < TUNING.per_round:
            centres = np.flatnonzero(is_waiting & ~is_taken)
            if len(centres) == 0:
                break
            core = self._core_around(self.rng.choice(centres), layout)
            if (core & is_taken).sum() <= PAPER.region_overlap * core.sum():
                cores.append(core)
            is_taken |= core
        return cores

    def _core_around(self, centre: int, layout: Ints) -> Bools:
        """By site: the schools nearest to a site's nearest zone, and empty sites among them."""
        market = self.problem.market
        near = self.near
        entries = slice(near.site_start[centre], near.site_start[centre + 1])
        zone = near.zone[entries][np.argmin(near.minutes[entries])]
        pairs = slice(market.pair_start[zone], market.pair_start[zone + 1])
        nearest_first = market.pair_site[pairs][np.argsort(near.pair_minutes[pairs], kind="stable")]
        is_open = layout[nearest_first] > 0
        nearer_schools: Ints = np.cumsum(is_open) - is_open
        is_near = nearer_schools < PAPER.region_schools
        empty_sites = self.rng.permutation(nearest_first[is_near & ~is_open])

        core = np.zeros(len(layout), bool)
        core[centre] = True
        core[nearest_first[is_near & is_open]] = True
        core[empty_sites[: PAPER.region_sites - PAPER.region_schools]] = True
        return core

    def _propose(self, task: tuple[Regions, Bools, np.random.Generator]) -> _Proposal:
        """Follow a trajectory in the region around a core."""
        regions, core, rng = task
        near = self.near
        minutes_now = regions.present.state.zone_minutes
        # A zone with no school has NaN minutes, so no trip is longer for it.
        is_longer = near.minutes > minutes_now[near.zone]
        may_gain = np.zeros(len(minutes_now), bool)
        may_gain[near.zone[core[run_keys(near.site_start)] & ~is_longer]] = True

        region = regions.around(core, may_gain)
        surrogate = NearestSurrogate(region.problem, measure_nearness(region.problem.market))
        trajectory = Trajectory(region.problem, surrogate, PAPER.region, rng)
        visits = trajectory.follow(region.start.layout, self.record.stop)
        better = []
        for visit in visits[: PAPER.region_visits]:
            if np.array_equal(visit.layout, region.start.layout):
                break
            better.append(visit.layout)
        return _Proposal(region, better, trajectory.solves)

    def _adopt(self, proposal: _Proposal, present: Score) -> Score:
        """The first of a region's layouts that improves the whole study, or else `present`."""
        for layout in proposal.layouts:
            score = self.score(proposal.region.applied(layout, present.layout))
            if score.rank < present.rank:
                return score
        return present
