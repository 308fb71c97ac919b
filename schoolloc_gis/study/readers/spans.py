"""Spans as registers write them: `lower;upper`, `K-5`, `PK - 6`, `1° a 8°` or `7° a IV medio`."""

import re
from typing import NamedTuple

import numpy as np

from schoolloc_gis.study.levels import Levels
from schoolloc_gis.study.readers.text import fold

_SEPARATOR = re.compile(r"[;,|/+&]|_(?:y|and|et|e)_")
_NAME_RANGE = re.compile(r"_?[-\u2013\u2014]_?|_(?:to|a)_")
# Ordinal marks are dropped first. Folding turns the one in `1º` into a letter.
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th|ro|do|to|mo|vo|no|o|a)\b")
_PRESCHOOL = re.compile(r"\bpre[- ]?(?:k|kg|kinder\w*)\d?\b|\bpk\d\b|\bnt ?1\b")
_KINDERGARTEN = re.compile(r"\bkinder\w*|\bnt ?2\b")
_WORDS = {
    **dict.fromkeys(("pk", "tk", "jk", "ps", "n", "nursery"), -1),
    **dict.fromkeys(("k", "kg", "kn", "sk", "r", "reception", "prep", "p", "f"), 0),
    **dict(zip("i ii iii iv v vi vii viii ix x xi xii".split(), range(1, 13), strict=True)),
}
# A spreadsheet saves `1-5` as `5-Jan` or `1-May`, and which it meant cannot be told.
_MONTH = re.compile(
    r"(?<![a-z])(jan|ene|fe[bv]|mar|a[pb]r|avr|ma[yi]|jun|jul|aug|ago|se[pt]|o[cu]t|nov|d[ei][cz])"
    r"(?![a-z])"
)
_HIGHEST_GRADE = 25  # a larger number is something else, such as a date
# Chile counts its four secondary grades from 1 again, after eight primary ones.
_SECONDARY_WORDS = ("medio", "medios", "media")
_PRIMARY_WORDS = ("basico", "basicos", "basica")
_PRIMARY_GRADES = 8
_SECONDARY_GRADES = 4


class ReadSpan(NamedTuple):
    """What some text says of a school's levels.

    Attributes:
        span: The levels of which it has at least half the grades.
        is_rounded: Whether it has only some grades of a level.
    """

    span: int
    is_rounded: bool


def read_span(text: str, levels: Levels) -> ReadSpan | None:
    """The span that some text stands for, or None if it names no level and no grade."""
    if (named := _named_levels(fold(text), levels)) is not None:
        return ReadSpan(named, False)
    if _MONTH.search(fold(text)):
        return None
    parts = [part.strip("_") for part in _SEPARATOR.split(fold(text))]
    parts = [part for part in parts if part]
    by_name = [_named_levels(part, levels) for part in parts]
    if parts and None not in by_name:
        return ReadSpan(int(np.bitwise_or.reduce(np.array(by_name))), False)
    # Parts with no grade, as in `K-6, special`, are other things that the school does.
    listed = [grades for part in parts if (grades := grades_in(part))]
    if not listed or any(own != sorted(own) or own[-1] > _HIGHEST_GRADE for own in listed):
        return None
    taught = {grade for own in listed for grade in _range_of(own[0], own[-1], levels)}
    count = np.array(
        [
            len(taught.intersection(range(first, first + grades)))
            for first, grades in zip(levels.first_grade, levels.grades, strict=True)
        ]
    )
    is_partial = (count > 0) & (count < levels.grades)
    return ReadSpan(int(levels.span_of(2 * count >= levels.grades)), bool(is_partial.any()))


def grades_in(text: str) -> list[int]:
    """The grades that some text mentions, in its own order, with 0 for kindergarten."""
    plain = _ORDINAL.sub("", fold(text).replace("_", " "))
    plain = _KINDERGARTEN.sub("k", _PRESCHOOL.sub("pk", plain))
    grades: list[int] = []
    unplaced = 0  # the first grade that no word has yet called primary or secondary
    # A letter before a number, as in `P1` or `Y7`, only says that a grade follows.
    for word, number in re.findall(r"([a-z]+\b)|[a-z]*(\d{1,9})", plain):
        if number:
            grades.append(int(number))
        elif word in _WORDS:
            grades.append(_WORDS[word])
        elif word in _SECONDARY_WORDS:
            grades[unplaced:] = [_as_secondary(grade) for grade in grades[unplaced:]]
        if word in _SECONDARY_WORDS + _PRIMARY_WORDS:
            unplaced = len(grades)
    return grades


def _as_secondary(grade: int) -> int:
    return grade + _PRIMARY_GRADES if 1 <= grade <= _SECONDARY_GRADES else grade


def _range_of(lowest: int, highest: int, levels: Levels) -> range:
    """The grades between two numbers of a span. Of ages, the higher is that of leaving."""
    if levels.first_age is None:
        return range(lowest, highest + 1)
    shift = int(levels.first_grade[0]) - levels.first_age
    return range(lowest + shift, max(highest, lowest + 1) + shift)


def _named_levels(part: str, levels: Levels) -> int | None:
    """The span of one level's name, or of two names with a dash between them."""
    names = [fold(name) for name in levels.names]
    if part in names:
        return 1 << names.index(part)
    ends = _NAME_RANGE.split(part)
    if len(ends) != 2 or not set(ends) <= set(names):
        return None
    lowest, highest = (names.index(end) for end in ends)
    return (2 << highest) - (1 << lowest) if lowest <= highest else None
