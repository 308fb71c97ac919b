"""What the tags of a mapped school say: its levels, seats and sector, and whether it counts."""

import re
from collections.abc import Iterator, Mapping

from schoolloc_gis.study.readers.grade_columns import AGE_IN_GRADE_0
from schoolloc_gis.study.readers.spans import grades_in
from schoolloc_gis.study.readers.text import fold

Tags = Mapping[str, str]

LEVELS = {"primary": range(1, 7), "lower_secondary": range(7, 10), "upper_secondary": range(10, 13)}
"""The usual grades of the levels 1 to 3 of the international standard, ISCED."""
_PLAUSIBLE_SEATS = range(10, 9_999)
# By ISCED level: words for it in several languages, once folded. 0 is before school.
_WORDS = {
    (0,): "kindergarten|nursery|pre_?school|playschool|maternelle|preescolar|parvularia|creche"
    "|jardin_de_ninos|jardin_infantil|educacao_infantil",
    (1,): "primary|elementary|infants?|junior_school|primaria|primaire|elementaire|grundschule"
    "|basisschool|ceip",
    (2,): "lower_secondary|middle_school|junior_high|junior_secondary",
    (3,): "upper_secondary|sixth_form|senior_high|senior_secondary|lycee|ensino_medio",
    (2, 3): "(?<!lower_)(?<!upper_)(?<!junior_)(?<!senior_)(secondary|high_school)|secundaria"
    "|secondaire|liceo|college|gymnasium|realschule|gesamtschule",
}
_OTHER_TEACHING = (
    "(driving|music|dance|language|riding|flight|ski|surf)_school|auto_?(escuela|escola|ecole)"
    "|fahrschule|musikschule"
)
_DISUSED_NAME = r"^(former|ancienne_ecole|ehemalige)(_|$)|_(closed|disused|abandoned)$"
_PRIVATE = ("private", "private_non_profit", "private_for_profit", "business")


def read_levels(tags: Tags) -> tuple[list[str], str]:
    """The names of a school's levels, and the tag that gives them. Both are empty if none does."""
    numbers, source = _isced_levels(tags)
    return [name for number, name in enumerate(LEVELS, 1) if number in numbers], source


def read_seats(tags: Tags) -> int | None:
    """A school's capacity, if it is one plausible whole number."""
    text = tags.get("capacity") or tags.get("capacity:persons") or ""
    if not re.fullmatch(r"\d{1,4}|\d[,. ]\d{3}", text):
        return None
    seats = int(re.sub(r"\D", "", text))
    return seats if seats in _PLAUSIBLE_SEATS else None


def is_private(tags: Tags) -> bool:
    """Whether a school is tagged as privately run, or as charging fees."""
    return fold(tags.get("operator:type", "")) in _PRIVATE or tags.get("fee") == "yes"


def why_left_out(tags: Tags) -> str:
    """Why something is no ordinary school that is open today, or "" if it seems to be one."""
    name = _words(tags.get("name", ""))
    kind = _words(tags.get("school", ""))
    is_marked = any(tags.get(key, "no") != "no" for key in ("disused", "abandoned", "ruins"))
    if is_marked or tags.get("opening_hours") == "closed" or re.search(_DISUSED_NAME, name):
        return "disused"
    if "yes" in (tags.get("construction"), tags.get("proposed")):
        return "not built yet"
    if "special" in kind:
        return "special school"
    if _has_words(name, _OTHER_TEACHING) or _has_words(f"{kind}_school", _OTHER_TEACHING):
        return "other teaching"
    numbers, source = _isced_levels(tags)
    teaches_a_level = bool(numbers & {1, 2, 3})
    if tags["amenity"] != "school":
        # Most colleges are called so, which does not make them secondary schools.
        return "" if teaches_a_level and source != "name" else tags["amenity"]
    if numbers and not teaches_a_level:
        return "kindergarten" if 0 in numbers else "college"
    return ""


def _isced_levels(tags: Tags) -> tuple[set[int], str]:
    return next(((numbers, key) for key, numbers in _readings(tags) if numbers), (set(), ""))


def _readings(tags: Tags) -> Iterator[tuple[str, set[int]]]:
    """The ISCED levels by each tag that may give them, the surest first."""
    for key in ("isced:level", "isced:2011:level"):
        yield key, _listed_levels(tags.get(key, ""))
    if grades := grades_in(tags.get("grades", "")):
        yield "grades", _levels_of_grades(min(grades), max(grades))
    ages = [tags.get(key, "") for key in ("min_age", "max_age")]
    if all(age.isdecimal() for age in ages):
        entering, leaving = (int(age) - AGE_IN_GRADE_0 for age in ages)
        yield "ages", _levels_of_grades(entering, leaving - 1)
    for key in ("school", "school:FR", "name"):
        yield key, _levels_in_words(_words(tags.get(key, "")))


def _listed_levels(text: str) -> set[int]:
    """The numbers in `1;2`, `0-3` or `2a`."""
    found = re.findall(r"(?<!\d)(\d)\d*(?:\s*[-\u2013]\s*(\d))?", text)
    return {level for first, last in found for level in range(int(first), int(last or first) + 1)}


def _levels_of_grades(lowest: int, highest: int) -> set[int]:
    """The levels of which a school has half the grades, or else the one of which it has most."""
    if lowest > highest:
        return set()
    if highest < 1:
        return {0}
    shares = {
        number: sum(lowest <= grade <= highest for grade in grades) / len(grades)
        for number, grades in enumerate(LEVELS.values(), 1)
    }
    enough = min(0.5, max(shares.values()))
    if enough == 0:
        return {4}
    return {number for number, share in shares.items() if share >= enough}


def _levels_in_words(folded: str) -> set[int]:
    return {
        level for levels, words in _WORDS.items() if _has_words(folded, words) for level in levels
    }


def _words(text: str) -> str:
    """Folded words, joined by `_`. A collège is told from a college while it has its accent."""
    return re.sub(r"[\W_]+", "_", fold(text.lower().replace("collège", "middle school"))).strip("_")


def _has_words(folded: str, words: str) -> bool:
    return bool(re.search(f"(?<![a-z])({words})(?![a-z])", folded))
