"""Numbers as spreadsheets write them: either decimal mark, with or without thousands separators."""

import re

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Floats

_GROUP_SPACE = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_PART = r"\d+(?:[.,]\d+)?"
_MARKS = "[ :°º'\"\u2019\u201d\u2032\u2033]"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>-)?(?P<parts>{_PART}(?:{_MARKS}+{_PART})*){_MARKS}*"
    r"(?P<after>[NSEW])?"
)
_CURRENCY_SIGN = re.compile(r"^\s*[$€£]\s*|\s*[$€£]\s*$")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class DoubtfulMarkError(ValueError):
    """Nothing in a column says whether its mark is decimal or separates thousands."""

    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row


def parse_numbers(cells: pd.Series, decimal: str | None, likely: str | None = None) -> Floats:
    """Read a column of text, with NaN for whatever is no number.

    Args:
        cells: The column's text.
        decimal: The decimal mark, if the user gave it. Otherwise the column decides.
        likely: The marks that are taken as decimal when the column cannot decide.
    """
    codes, distinct = pd.factorize(cells)
    texts = [
        _GROUP_SPACE.sub("", _CURRENCY_SIGN.sub("", text)).replace("\u2212", "-")
        for text in distinct.tolist()
    ]
    fits = {
        mark: np.array([pattern.fullmatch(text) is not None for text in texts], bool)
        for mark, pattern in _NUMBER.items()
    }
    if decimal is None:
        for_point = (fits["."] & ~fits[","]).sum()
        for_comma = (fits[","] & ~fits["."]).sum()
        decimal = "," if for_comma > for_point else "."
        marked = (i for i, text in enumerate(texts) if fits["."][i] and re.search("[.,]", text))
        if for_point == for_comma == 0 and (doubtful := next(marked, None)) is not None:
            decimal = "," if "," in texts[doubtful] else "."
            if decimal not in (likely or ""):
                raise DoubtfulMarkError(int(np.argmax(codes == doubtful)))
    group = "," if decimal == "." else "."
    values = [
        float(text.replace(group, "").replace(",", ".")) if fit else np.nan
        for text, fit in zip(texts, fits[decimal], strict=True)
    ]
    return np.array(values, np.float64)[codes]


def parse_angle(text: str) -> float:
    """Read `7°57'03.6"N`, `W 11 42.06` or `7.95 S` as degrees, or give NaN."""
    found = _ANGLE.fullmatch(text.upper().replace("\u2212", "-"))
    if not found or sum(bool(found[key]) for key in ("before", "sign", "after")) > 1:
        return np.nan
    parts = [float(part.replace(",", ".")) for part in re.findall(_PART, found["parts"])]
    if len(parts) > 3 or any(p >= 60 for p in parts[1:]) or any(p % 1 for p in parts[:-1]):
        return np.nan
    is_negative = (found["before"] or found["sign"] or found["after"]) in ("-", "S", "W")
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return -degrees if is_negative else degrees
