"""A study's levels, and spans of them.

A *span* is the set of levels that a school offers, as one number: level l is its bit 1 << l.
"""

from dataclasses import dataclass, replace

import numpy as np

from schoolloc_gis.arrays import Bools, Ints

MOST_LEVELS = 30
DASH = "\N{EN DASH}"
_GRADE_NAMES = {-1: "PK", 0: "K"}


@dataclass(frozen=True)
class Levels:
    """The levels, from the lowest up. A study that states none has one, which all schools offer.

    Attributes:
        names: By level: its name. The one level of a study that states none is called "".
        grades: By level: how many grades it has.
        first_grade: By level: the number of its lowest grade, with 0 for kindergarten.
        band: By level: the lowest level that every span treats like it. The levels of a band are
            solved as one.
        is_by_grade: Whether each level is a column of `[schools] grades`. Then a class may mix
            levels.
        first_age: The age of entering the lowest grade, if spans are written as ages.
    """

    names: list[str]
    grades: Ints
    first_grade: Ints
    band: Ints
    is_by_grade: bool = False
    first_age: int | None = None

    @property
    def are_stated(self) -> bool:
        """Whether the study has levels at all."""
        return self.names != [""]

    @property
    def full_span(self) -> int:
        """The span of all levels."""
        return (1 << len(self.names)) - 1

    @property
    def bands(self) -> Ints:
        """The lowest level of each band."""
        return np.unique(self.band)

    def within(self, spans: Ints | int) -> Bools:
        """Whether each of some spans has each level, along a new last axis."""
        return offers(np.asarray(spans)[..., None], np.arange(len(self.names)))

    def span_of(self, is_offered: Bools) -> Ints:
        """The spans that have some levels. The last axis of `is_offered` is by level."""
        return is_offered @ (1 << np.arange(len(self.names)))

    def band_label(self, level: int) -> str:
        """The `label` of the band that a level belongs to."""
        return self.label(int(self.span_of(self.band == self.band[level])))

    def cuts_a_band(self, span: int) -> bool:
        """Whether a span has only a part of some levels that are solved as one."""
        is_offered = self.within(span)
        return bool((is_offered != is_offered[self.band]).any())

    def text(self, span: int) -> str:
        """A span as results and plan files give it, such as `lower;upper`.

        A spreadsheet would turn `1-5` into a date, so every level is named.
        """
        return ";".join(np.array(self.names, object)[self.within(span)])

    def label(self, span: int) -> str:
        """A span as people say it, such as `lower, upper` or `K-5`."""
        is_offered = self.within(span)
        if not self.is_by_grade:
            return ", ".join(np.array(self.names, object)[is_offered])
        offered = np.flatnonzero(is_offered)
        runs = np.split(offered, np.flatnonzero(np.diff(offered) > 1) + 1)
        ends = [self.first_grade[np.unique(run[[0, -1]])] for run in runs if len(run)]
        return ", ".join(DASH.join(map(_grade_name, own)) for own in ends)

    def merged_for(self, spans: Ints) -> "Levels":
        """The levels in the widest bands that none of some spans cuts."""
        # Stated levels each form their own classes, so their students must be kept apart.
        if not self.is_by_grade:
            return self
        is_offered = self.within(np.unique(spans))
        starts_band = np.append(True, (is_offered[:, 1:] != is_offered[:, :-1]).any(axis=0))
        levels = np.arange(len(self.names))
        return replace(self, band=np.maximum.accumulate(np.where(starts_band, levels, 0)))


def one_level() -> Levels:
    """The levels of a study that states none."""
    one = np.ones(1, np.int64)
    return Levels([""], grades=one, first_grade=one, band=np.zeros(1, np.int64))


def offers(span: Ints | int, level: Ints | int) -> Bools:
    """Whether each span has the matching level."""
    return np.asarray(span >> level & 1 == 1)


def lowest_to_highest(has_students: Bools) -> Bools:
    """By school and level: whether it lies between the lowest and the highest with students."""
    from_lowest = np.maximum.accumulate(has_students, axis=1)
    to_highest = np.maximum.accumulate(has_students[:, ::-1], axis=1)[:, ::-1]
    return from_lowest & to_highest


def _grade_name(grade: int) -> str:
    return _GRADE_NAMES.get(grade, str(grade))
