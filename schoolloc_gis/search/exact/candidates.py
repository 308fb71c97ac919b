"""The layouts that have to be solved, since no limit shows them to be worse than the best."""

from collections.abc import Iterator

import numpy as np

from schoolloc_gis.arrays import Bools, Floats, Ints
from schoolloc_gis.search.exact.limits import LimitFinder, open_or_closed
from schoolloc_gis.search.exact.walk import Limits, Walk
from schoolloc_gis.search.milp.layouts import usable_options
from schoolloc_gis.search.problem.scoring import uncovered
from schoolloc_gis.search.record import Record

_LEAST_GAIN = 1e-11  # a record ranks objectives that are nearer than this as equal


def objective_to_beat(record: Record) -> float:
    """What an admissible layout must score below to become a record's best."""
    if record.best.admissible:
        return record.best.objective - _LEAST_GAIN
    return np.inf


class Candidates:
    """Lists the layouts that may beat a record's best, one set of open sites after another.

    The record may improve meanwhile, which shortens the list. Its `Stop` cuts the list short.

    Attributes:
        open_sets: How many sets of open sites have had their limits worked out.
        steps: How many options the walks have tried.
        share_done: The share of the sets of open sites that has been gone through.
    """

    def __init__(self, record: Record) -> None:
        self.open_sets = 0
        self.steps = 0
        self.share_done = 0.0
        self._record = record
        self._finder = LimitFinder(record.problem)
        self._usable = usable_options(record.problem)

    def __iter__(self) -> Iterator[Ints]:
        """Arrays by layout and site. Some are empty, so that a caller can watch the work done."""
        record = self._record
        open_sets, bounds = self._promising_sets()
        is_school = np.arange(self._usable.shape[1]) > 0
        cover = record.problem.cover
        by_any_level = cover._replace(wanted=np.zeros_like(cover.wanted))
        for rank, number in enumerate(np.argsort(bounds, kind="stable")):
            if record.stop or bounds[number] >= objective_to_beat(record):
                return
            self.share_done = rank / len(bounds)
            is_open = open_sets[number]
            if uncovered(by_any_level, is_open.astype(np.int64)).any():
                continue
            self.open_sets += 1
            limits = self._finder.limits(self._usable & (is_open[:, None] == is_school))
            for layouts, _ in self._walk(limits):
                yield layouts

    def _promising_sets(self) -> tuple[Bools, Floats]:
        """The sets of open sites that may hold a better layout, by set and site, with bounds."""
        open_sets = [np.zeros((0, len(self._usable)), bool)]
        bounds = [np.zeros(0)]
        limits = self._finder.limits(self._usable)
        if limits is not None:
            for layouts, their_bounds in self._walk(open_or_closed(limits)):
                open_sets.append(layouts > 0)
                bounds.append(their_bounds)
        return np.concatenate(open_sets), np.concatenate(bounds)

    def _walk(self, limits: Limits | None) -> Iterator[tuple[Ints, Floats]]:
        if limits is None:
            yield np.zeros((0, len(self._usable)), np.int64), np.zeros(0)
            return
        record = self._record
        walk = Walk(limits, record.problem.terms)
        while not (walk.has_ended or record.stop):
            steps_before = walk.steps
            found = walk.advance(objective_to_beat(record))
            self.steps += walk.steps - steps_before
            yield found
