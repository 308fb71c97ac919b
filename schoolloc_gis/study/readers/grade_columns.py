"""Finding, by their names, the columns that say which grades a school teaches."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from schoolloc_gis.study.readers.spans import grades_in
from schoolloc_gis.study.readers.text import words_of

AGE_IN_GRADE_0 = 5
"""The usual age in kindergarten. Countries differ from it by a year either way."""
_FEWEST_GRADES = 3
_HIGHEST_GRADE = 13
_YEAR = re.compile(r"(?:19|20)\d\d")
_ORDINAL = re.compile(r"(?<=\d)(?:°|(?:st|nd|rd|th|ro|do|to|mo|vo|no|o)(?![a-z]))")
_GRADE_WORD = re.compile(
    r"g|gr|grade|grado|year|yr|y|ano|class|clase|curso|std|standard|basico|medio|ordinal"
)
_EARLY_GRADE = re.compile(r"(?:pre_?)?(?:k|kg|kinder|kindergarten)|pk|prep|reception|nt_[12]")
_ROMAN = re.compile(r"i{1,3}|iv")
_COUNT_WORD = re.compile(
    r"enrol\w*|rolls?|students?|pupils?|number|num|of|in|count|total|mat|matricula|alumnos|de"
)
_LEVEL_WORDS = {
    "primary": r"primary|elementary|primaria",
    "middle": r"middle",
    "secondary": r"secondary|high|secundaria",
}
_LOW = r"low|lowest|lo|min|minimum|first|from|start|minimo|minima|desde"
_HIGH = r"high|highest|hi|max|maximum|last|to|end|maximo|maxima|hasta"
_OF_GRADES = re.compile(r"(^|_)(grades?|grados?|cursos?|span|levels?|nivel|niveles|years)($|_)")
_OF_AGES = re.compile(r"(^|_)(age|ages|edad|idade)($|_)")
_AGES = re.compile(r"(?:age[sd]?|edad|idade)_?(\d\d?)(?:\D{1,4}(\d\d?))?(?!\d)")


class RollColumns(NamedTuple):
    """The columns that add up to the roll of one grade or level.

    Attributes:
        name: What to call it.
        columns: The columns.
        first_grade: The number of its lowest grade, with 0 for kindergarten.
        grades: How many grades it has.
    """

    name: str
    columns: list[str]
    first_grade: int
    grades: int = 1


_CHILE = [
    RollColumns("primary", ["mat_ens_2"], 1, 8),
    RollColumns("secondary", ["mat_ens_5", "mat_ens_7"], 9, 4),
]


def rolls_by_grade(columns: Sequence[str]) -> list[RollColumns]:
    """One column for each grade, from the lowest up, or none. Of several years, the latest."""
    names = {words_of(column) for column in columns}
    has_early_grade = any(_EARLY_GRADE.fullmatch(name) for name in names)
    by_grade = defaultdict(list)
    for column in _of_latest_year(c for c in columns if _grade_of(c, has_early_grade) is not None):
        # Beside `b1`, `g1` is the girls of the first grade.
        as_boys = re.sub(r"(?<![a-z])g(?![a-z])", "b", words_of(column))
        if as_boys != words_of(column) and as_boys in names:
            return []
        by_grade[_grade_of(column, has_early_grade) or 0].append(column)
    grades = sorted(by_grade)
    if len(grades) < _FEWEST_GRADES or grades != list(range(grades[0], grades[-1] + 1)):
        return []
    if any(len(own) > 1 for own in by_grade.values()):
        return []
    return [RollColumns(by_grade[grade][0], by_grade[grade], grade) for grade in grades]


def rolls_by_level(columns: Sequence[str]) -> list[RollColumns]:
    """The columns of two or three levels, or none. Only Chile's say how many grades they have."""
    by_name = {words_of(column): column for column in columns}
    if all(name in by_name for level in _CHILE for name in level.columns):
        return [level._replace(columns=[by_name[n] for n in level.columns]) for level in _CHILE]
    found = {}
    for level, pattern in _LEVEL_WORDS.items():
        named = (c for c in columns if re.fullmatch(pattern, "_".join(_telling_words(c))))
        if len(own := _of_latest_year(named)) == 1:
            found[level] = own
    if "primary" not in found or len(found) < 2:
        return []
    sizes = (6, 6) if len(found) == 2 else (6, 3, 3)
    return [
        RollColumns(level, own, 1 + sum(sizes[:place]), sizes[place])
        for place, (level, own) in enumerate(found.items())
    ]


def span_candidates(columns: Sequence[str]) -> list[list[str]]:
    """What may hold spans: pairs of a lowest and a highest grade or age, then single columns."""
    named = [c for c in columns if _OF_GRADES.search(words_of(c)) or holds_ages([c])]
    lows, highs = ({_without(end, c): c for c in named if _has(end, c)} for end in (_LOW, _HIGH))
    pairs = [[low, highs[rest]] for rest, low in lows.items() if rest in highs]
    by_name = {words_of(column): column for column in columns}
    # As in the United States' Common Core of Data.
    if {"gslo", "gshi"} <= by_name.keys():
        pairs.append([by_name["gslo"], by_name["gshi"]])
    return sorted(pairs, key=holds_ages) + [[column] for column in named]


def holds_ages(columns: Sequence[str]) -> bool:
    """Whether some columns of spans give ages, and not grades."""
    return any(_OF_AGES.search(words_of(column)) for column in columns)


def ages_in(columns: Sequence[str]) -> range | None:
    """The ages that some columns such as `age_6_14` count, if each names some."""
    found = [own for column in columns if (own := _AGES.search(words_of(column)))]
    if not found or len(found) < len(columns):
        return None
    return range(min(int(own[1]) for own in found), max(int(own[2] or own[1]) for own in found) + 1)


def lowest_first(columns: Sequence[str]) -> list[str]:
    """Columns of rolls by grade, or the two ends of spans, in order as far as their names say."""
    grades = {column: _grade_of(column, has_early_grade=True) for column in columns}
    if None not in grades.values():
        return sorted(columns, key=lambda column: grades[column] or 0)
    return next((own for own in span_candidates(columns) if len(own) == len(columns)), [*columns])


def _grade_of(column: str, has_early_grade: bool) -> int | None:
    """The grade that a column counts, if its name says that and nothing else, such as a sex."""
    words = _telling_words(column)
    rest = "_".join(word for word in words if not _GRADE_WORD.fullmatch(word))
    is_called_a_grade = rest != "_".join(words)
    if _EARLY_GRADE.fullmatch(rest) or (is_called_a_grade and rest == "r"):
        return grades_in(rest)[0]
    if _ROMAN.fullmatch(rest) and "medio" in words:
        return grades_in(f"{rest} medio")[0]
    is_bare = has_early_grade and words_of(column) == rest
    if rest.isdecimal() and (is_called_a_grade or is_bare) and int(rest) <= _HIGHEST_GRADE:
        return grades_in(f"{rest} medio" if "medio" in words else rest)[0]
    return None


def _telling_words(column: str) -> list[str]:
    """The words and numbers of a name, less a year and any that only say that it is a count."""
    name = _ORDINAL.sub("_ordinal_", _YEAR.sub("_", words_of(column)))
    return [word for word in re.findall(r"[a-z]+|\d+|%", name) if not _COUNT_WORD.fullmatch(word)]


def _of_latest_year(columns: Iterable[str]) -> list[str]:
    years = {column: _YEAR.findall(column) for column in columns}
    return [column for column, own in years.items() if own == max(years.values())]


def _has(pattern: str, column: str) -> bool:
    return _without(pattern, column) != words_of(column)


def _without(pattern: str, column: str) -> str:
    return re.sub(f"(?<![a-z])(?:{pattern})(?![a-z])", "*", words_of(column))
