"""What the name of a history's column says: a grade, a part of one, a total, or something else."""

import re
from typing import NamedTuple

from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.text import words_of

Rank = tuple[int, float]
"""A stage of schooling, and a grade's number in it."""

PRESCHOOL = -1
AGE = re.compile(r"(?:age[sd]?|edad|idade|leeftijd|alter)_?(\d\d?)(?:\D{1,4}(\d\d?))?")
_HIGHEST_GRADE = 20
_KINDERGARTEN_AGE = 5
_NURSERY = -20  # its classes come before those that are named by age, such as 3K


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _numbered(text: str, first: int = 1) -> dict[str, int]:
    return {word: number for number, word in enumerate(text.split(), first)}


_GRADE_WORDS = _words(
    "g gr grd grade grado year yr y nc group ano anno annee class classe clase curso serie std "
    "standard level leerjaar groep klasse klassenstufe jahrgang klasa kelas ordinal"
)
_COUNT_WORDS = _words(
    "enrol enrolment enrollment enrolled enr roll rolls students student pupils pupil headcount "
    "count cnt total totals tot all fte membership matricula mat alumnos alunos estudiantes eleves "
    "effectif effectifs leerlingen totaal schuler insgesamt gesamt sum value aantal"
)
_FILLERS = _words("number num no nb nombre qt of in de d en and grand overall grades both sexes")
_PARTS = {
    "sex": _words(
        "boys boy girls girl male males female females m f hombres mujeres ninos ninas "
        "garcons filles jongens meisjes masculino femenino feminino"
    ),
    "attendance": _words("full part half day time ft pt fd hd am pm morning afternoon"),
}
_STAGES = {
    **dict.fromkeys(_words("nursery preschool preescolar infantil inicial pp nt n"), PRESCHOOL),
    **dict.fromkeys(_words("primary primaria elementary basico fundamental fund lower p"), 0),
    **dict.fromkeys(_words("secondary secundaria middle medio eso form jss jhs upper s"), 1),
    **dict.fromkeys(_words("sss shs bachillerato"), 2),
}
_EARLY = {
    **dict.fromkeys(_words("nursery preschool"), -10.0),
    "pk": -1.5,
    **dict.fromkeys(_words("tk jk"), -0.5),
    **dict.fromkeys(_words("k kg kn sk reception prep foundation transicion"), 0.0),
}
_NUMBERS = {
    **_numbered(
        "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
    ),
    **_numbered("one two three four five six seven eight nine ten eleven twelve"),
    **_numbered("primero segundo tercero cuarto quinto sexto septimo octavo noveno decimo"),
    **_numbered("i ii iii iv v vi vii viii ix x xi xii"),
}
_NUMERALS = _words("ii iii iv vi vii viii ix xi xii")
_SPELLINGS = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"\[.*?\]", ""),  # where the figure comes from, as NCES writes it
        (r"(?<![a-z])(grade|gr|g|year|yr)(?=(k|kg|[ptj]k|r)(?![a-z]))", r"\1_"),
        (r"kinder(?:garten|garden)?", "k"),
        (r"(?<![a-z])pre[-_]?(?:k|kg|prep)(?![a-z])", "pk"),
        (r"^-1$", "pk"),
        (r"(?<![a-z0-9])0k(?![a-z])", "k"),
        (r"transitional_k|junior_(?:k|infants)", "tk"),
        (r"senior_(?:k|infants)", "k"),
        (r"(?<![a-z])k([fp])(?![a-z])", r"k_\1t"),  # full or part time
        (r"(full|part|half)(day|time)", r"\1"),
        (
            r"(?<=\d)(?:°|(?:st|nd|rd|th|ro|do|to|mo|vo|no|o|er|ere|re|e|emes?)(?![a-z]))",
            "_ordinal_",
        ),
    )
]
_FRENCH = _numbered("ps ms gs cp ce1 ce2 cm1 cm2 6e 5e 4e 3e 2nde 1ere terminale", -2)
_NO_GRADE = re.compile(
    rf"{column_names.LIKE_A_RATIO}|{column_names.LIKE_A_NEED}|{column_names.LIKE_A_SUBSET}|"
    rf"{column_names.LIKE_AN_ID}|total|capac|ungrad|white|black|hispanic|asian|migrant|"
    r"(^|_)(all|x|y|lon|lat|longitude|latitude|f?id|row|zip|phone|seats|places|classes|sections|"
    r"staff|rooms|built|score|budget|sp|ug[es]?|other|adults?|primary|elementary|middle|secondary|"
    r"high|primaria|secundaria|age[sd]?)($|_)"
)


class GradeName(NamedTuple):
    """A name that holds one grade.

    Attributes:
        rank: Where the grade comes.
        splits: What the column counts only a part by: sex, attendance or both.
        rest: Any words that we do not know.
    """

    rank: Rank
    splits: frozenset[str] = frozenset()
    rest: str = ""


def read_grade_names(names: list[str]) -> dict[str, GradeName]:
    """Those of some names that hold one grade. Each is read in the light of the others."""
    words = {name: _tokens(name) for name in names}
    every = list(words.values())
    for name, own in words.items():
        # Beside `b1`, `g1` is the girls of the first grade.
        twin = [{"g": "b", "b": "g"}.get(word, word) for word in own]
        if twin != own and twin in every:
            words[name] = [{"g": "girls", "b": "boys"}.get(word, word) for word in own]
    # Alone, `I` or `X` is more likely a letter, and beside `Y` a coordinate.
    has_numerals = ["y"] not in every and any(_NUMERALS.intersection(own) for own in every)
    found = {name: _grade_in(own, has_numerals) for name, own in words.items()}
    found |= _french(names)
    return {name: grade for name, grade in found.items() if grade and not is_age(name)}


def is_age(name: str) -> bool:
    """Whether a column counts the children of some age."""
    return bool(AGE.search(words_of(name))) and not re.search("stage|percentage", words_of(name))


def is_total(name: str) -> bool:
    """Whether a name says only that it counts students."""
    words = set(_tokens(re.sub(r"\(.*?\)", "", name))) - _FILLERS - {"school", "n"}
    return bool(words) and words <= _COUNT_WORDS


def is_part(text: str) -> bool:
    """Whether some text names only a sex, or a kind of attendance."""
    words = set(_tokens(text)) - _FILLERS - _COUNT_WORDS
    return bool(words) and all(any(word in own for own in _PARTS.values()) for word in words)


def is_no_grade(name: str) -> bool:
    """Whether a name is that of something else, such as a share, a need or a whole level."""
    has_sex = not _PARTS["sex"].isdisjoint(_tokens(name))
    return has_sex or is_total(name) or bool(_NO_GRADE.search(words_of(name)))


def usual_name(rank: Rank) -> str | None:
    """What a study would call a grade, if it has a usual name."""
    if rank[0] == 0 and rank[1] > 0:
        return f"g{rank[1]:g}"
    return {(PRESCHOOL, _EARLY["k"]): "k", (PRESCHOOL, _EARLY["pk"]): "pk"}.get(rank)


def _tokens(name: str) -> list[str]:
    text = words_of(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name))
    for pattern, plain in _SPELLINGS:
        text = pattern.sub(plain, text)
    return re.findall(r"[0-9]+|[^\W0-9_]+|%", text)


def _grade_in(words: list[str], has_numerals: bool) -> GradeName | None:
    is_called_a_grade = not _GRADE_WORDS.isdisjoint(words)
    words = [word for word in words if word not in _GRADE_WORDS | _COUNT_WORDS | _FILLERS]
    if words == ["r"] or (words in (["p"], ["f"]) and is_called_a_grade):
        return GradeName((PRESCHOOL, 0))
    numbers = {
        place: int(word) if word.isascii() and word.isdigit() else _NUMBERS[word]
        for place, word in enumerate(words)
        if re.fullmatch("[0-9]{1,4}", word)
        or (word in _NUMBERS and (len(word) > 1 or has_numerals))
    }
    others = [word for place, word in enumerate(words) if place not in numbers]
    early = [word for word in others if word in _EARLY]
    stages = [word for word in others if word in _STAGES]
    if len(numbers) > 1 or len(early) > 1 or not (numbers or early):
        return None
    number = next(iter(numbers.values()), None)
    if number is None:
        rank = (PRESCHOOL, _EARLY[early[0]])
    elif early and early[0] not in _STAGES:
        # `K4` and `3K` are named by age, and `K8` is a span.
        if number > _KINDERGARTEN_AGE:
            return None
        rank = (PRESCHOOL, number - _KINDERGARTEN_AGE)
    elif number > _HIGHEST_GRADE:
        return None
    else:
        stage = max((_STAGES[word] for word in stages), default=0)
        rank = (stage, number + _NURSERY if stage == PRESCHOOL else number)
    splits = frozenset(split for split, own in _PARTS.items() if own.intersection(others))
    known = {*early, *stages}.union(*_PARTS.values())
    return GradeName(rank, splits, "_".join(word for word in others if word not in known))


def _french(names: list[str]) -> dict[str, GradeName]:
    """France's classes, whose numbers run down. Where there is a `2e`, as in Belgium, they rise."""
    plain = {}
    for name in names:
        words = re.sub(r"(?<=\d)i?emes?", "e", words_of(name)).split("_")
        own = [word for word in words if word not in _COUNT_WORDS | _FILLERS]
        plain[name] = "".join(own).replace("1re", "1ere").replace("2de", "2nde")
    if "2e" in plain.values() or not {"cp", "ce1", "cm1", "6e", "gs"} & set(plain.values()):
        return {}
    return {name: GradeName((0, _FRENCH[own])) for name, own in plain.items() if own in _FRENCH}
