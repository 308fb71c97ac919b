"""The report's and figures' words and numbers, in English or another language."""

import gettext
import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from itertools import pairwise
from string import Formatter
from typing import Any

from schoolloc_gis.languages import ERROR, LOCALE_FOLDER, number_marks, read_catalogue
from schoolloc_gis.outputs.symbols import FULLNESS, Shading
from schoolloc_gis.study.consistency import BASELINE, NEAREST_ASSUMED, NEAREST_CHOSEN, PLAN

_UNITS = {"thousand": 1e3, "mil": 1e3, "million": 1e6}
EDITED = "_around_edits"
"""What ends the name of a scenario that was searched around a user's edits."""
WORD = "word"
"""The context, in a catalogue, of the usual names in a study."""
NOT_NOTES = (None, WORD, ERROR)
"""The contexts in a catalogue that are not the key of a note."""


@cache
def format_1_keys() -> dict[str, str]:
    """The key of each note by its sentence in format 1, which stored no keys."""
    return json.loads((LOCALE_FOLDER / "format_1_notes.json").read_text(encoding="utf-8"))


def about(estimate: float) -> float:
    """An estimate, to three figures."""
    return float(f"{estimate:.3g}")


class Language(Formatter):
    """Translates a sentence, and fills in its values. What is not translated stays in English."""

    def __init__(
        self, code: str, currency: str = "", proposals: Mapping[str, str] | None = None
    ) -> None:
        """Read a language's catalogue.

        Args:
            code: Such as `es`.
            currency: What follows a sum of money, such as `GBP` or `thousand CLP`.
            proposals: By plan: the user's own name for it, if it came from a file of theirs.
        """
        self._proposals = proposals or {}
        catalogue = read_catalogue(code)
        self.currency = currency
        self.code = code
        self._plural_form = gettext.c2py(catalogue.plural_expr)
        self._marks = number_marks(code)
        done = [entry for entry in catalogue if entry.id and entry.string and not entry.fuzzy]
        self._sentences: dict[Any, Any] = {e.id: e.string for e in done if not e.context}
        self._words = {str(e.id): str(e.string) for e in done if e.context == WORD}
        self._notes = {e.context: str(e.string) for e in done if e.context not in NOT_NOTES}

    def __call__(self, template: str, /, **values: Any) -> str:
        """The sentence in this language."""
        return self.format(self._sentences.get(template, template), **values)

    def format_field(self, value: Any, format_spec: str) -> str:
        """Write numbers with this language's marks, and a dash for an unknown one."""
        if isinstance(value, str):
            return value
        if value is None or math.isnan(value):
            return "\u2013"
        text = format(value, format_spec)
        if not text.strip("+-0.,%"):
            text = text.lstrip("+-")
        text = text.replace("-", "\u2212")
        text = text.translate(self._marks)
        return self("{number}%", number=text[:-1]) if text.endswith("%") else text

    def count(self, number: float, one: str, many: str) -> str:
        """A phrase about so many things, in the right plural form.

        Args:
            number: How many. It is rounded, and fills the field {n}.
            one: The English for one thing.
            many: The English for any other number.
        """
        n = round(number)
        forms = self._sentences.get((one, many))
        form = forms and forms[self._plural_form(n)]
        return self.format(form or (one if n == 1 else many), n=n)

    def translation_label(self) -> str:
        """What a page says of its own language."""
        return "" if self.code == "en" else self("Translated from English by a language model.")

    def labelled(self, label: str, value: str) -> str:
        """Some words after a colon, which French sets off with a space."""
        return self("{label}: {value}", label=label, value=value)

    def word(self, name: str) -> str:
        """A name from the study, translated if it is one of our own, such as `walk` or `small`."""
        return self._words.get(name) or name.replace("_", " ")

    def group(self, name: str) -> str:
        """As `word`, for the name of a group of students."""
        return self._words.get(f"group {name}") or self.word(name)

    def mode(self, name: str) -> str:
        """What readers call a way to travel."""
        names = {
            "walk": self("On foot"),
            "bike": self("Bicycle"),
            "public": self("Public transport"),
            "private": self("Car"),
        }
        return names.get(name, name)

    def rules(self, keys: str) -> str:
        """What readers call some rules, from a list of their keys. An unnamed one keeps its key."""
        names = {
            "seats": self("enough seats for all"),
            "stranded": self("a school within reach of every zone"),
            "max_overfill": self("the limit on overfull schools"),
            "max_closures": self("the limit on closures"),
            "max_openings": self("the limit on new schools"),
            "school_within": self("a school near every zone"),
            "max_investment": self("the limit on the cost of changes"),
            "max_yearly_investment": self("the limit on the cost of changes"),
            "max_added_minutes": self("the limit on longer trips"),
            "max_added_over_limit": self("the limit on students past their time limit or budget"),
            "spare_seats": self("the reserve of spare seats"),
            "protect_rolls": self("the protection of today's students' seats"),
            "max_loss_minutes": self("the limit on any zone's loss"),
            "max_displaced": self("the limit on students who change school"),
            "max_leaving": self("the limit on students who leave these schools"),
            "kind_within": self("a school of the same kind nearby"),
            "max_burden": self("the limit on any one group's burden"),
            "max_multigrade": self("the limit on schools that mix grades"),
            "fill": self("the range of fullness"),
            "max_reassigned": self("the limit on students reassigned"),
            "redraw": self("whole boundaries"),
            "max_split_feeders": self("the limit on schools whose students part"),
            "max_need_gap": self("the even spread of needs"),
            "keep_walkers": self("the protection of those who walk"),
            "locked_zones": self("the locks on some zones"),
            "allowed_types": self("the locks on some sites"),
        }
        return self("; ").join(dict.fromkeys(names.get(key, key) for key in keys.split(", ")))

    def note(self, note: dict[str, Any]) -> str:
        """A warning, assumption or broken rule from summary.json."""
        named = {"group": self.group, "mode": self.word, "type": self.word, "rules": self.rules}
        values = {
            key: named[key](value) if key in named else value
            for key, value in note["values"].items()
        }
        key = note.get("key") or format_1_keys().get(note["template"], "")
        # A later wording may have a field for which an earlier result stored no value.
        with suppress(KeyError):
            return self.format(self._notes[key], **values)
        return self.format(note["template"], **values)

    def money(self, amount: float) -> str:
        """A sum, to about three figures."""
        currency = self.currency
        unit, _, rest = currency.partition(" ")
        if rest and unit.lower() in _UNITS:  # or it would read "1.2 million thousand pesos"
            amount = amount * _UNITS[unit.lower()]
            currency = rest
        if abs(amount) >= 1e6:
            digits = max(0, 2 - int(math.log10(abs(amount) / 1e6)))
            millions = self.format_field(amount / 1e6, f",.{digits}f")
            if currency:  # some languages put a word between the two
                return self("{sum} million {currency}", sum=millions, currency=currency)
            return self("{sum} million", sum=millions)
        return f"{self.amount(amount)} {currency}".strip()

    def amount(self, value: float | None, sign: str = "") -> str:
        """An estimate, to three figures. A `sign` of + marks positive ones too."""
        if value is None or math.isnan(value):
            return self.format_field(None, "")
        spec = ",.0f" if abs(value) >= 100 or abs(value) < 1e-3 else ",g"
        return self.format_field(about(value), sign + spec)

    def people(self, count: float | None) -> str:
        """An estimated number of people: whole, and to three figures."""
        return self.format_field(count and about(count), ",.0f")

    def change(self, before: float, after: float, spec: str = ",.0f") -> str:
        """A figure before and after, or once if both read the same.

        Args:
            before: The figure today.
            after: The figure under a plan.
            spec: Python's format for both.
        """
        return " → ".join(
            dict.fromkeys(self.format_field(value, spec) for value in (before, after))
        )

    def plan_title(self, name: str) -> str:
        """What readers call a scenario or comparison."""
        if name in self._proposals:
            return self("Your proposal “{name}”", name=self._proposals[name])
        titles = {
            BASELINE: self("Today"),
            PLAN: self("Proposed plan"),
            NEAREST_ASSUMED: self("Nearest-school plan, as assumed"),
            NEAREST_CHOSEN: self("Nearest-school plan, as families choose"),
        }
        if point := re.fullmatch(r"(closures|frontier|openings|budgets)_(\d+)", name):
            if point[1] == "openings":
                return self.count(int(point[2]), "{n} new school", "{n} new schools")
            if point[1] == "budgets":
                return self("Budget {n}", n=int(point[2]))
            if point[1] == "frontier":
                return self("Efficient plan {n}", n=int(point[2]))
            return self.count(int(point[2]), "{n} closure", "{n} closures")
        if point := re.fullmatch(r"balance_(\d+)", name):
            return self("Even loads {n}", n=int(point[1]))
        if point := re.fullmatch(r"travel_(\d+)", name):
            return self("Shorter trips {n}", n=int(point[1]))
        if name.endswith(f"_{BASELINE}"):
            return self(
                "Today's schools, with the students of {name}",
                name=self.plan_title(name.removesuffix(f"_{BASELINE}")),
            )
        if name.endswith(EDITED):
            return self(
                "{name}, around your edits", name=self.plan_title(name.removesuffix(EDITED))
            )
        words = titles.get(name) or self.word(name)
        return words[:1].upper() + words[1:]

    def action(self, action: str) -> str:
        """What a plan does at a site."""
        return {
            "keep": self("Keep"),
            "close": self("Close"),
            "open": self("Open"),
            "grow": self("Enlarge"),
            "shrink": self("Make smaller"),
            "pair": self("Pair"),
            "drop_levels": self("Drop levels"),
            "add_levels": self("Add levels"),
            "change_levels": self("Change levels"),
            "unused": self("Site not used"),
        }[action]

    def shading_title(self, shading: Shading) -> str:
        """What a shading of the zones shows."""
        return {
            "mean_minutes": self("Average trip, minutes"),
            "minutes_change": self("Change in the trip, minutes"),
            "welfare_change": self("Welfare, in minutes on every trip"),
        }[shading.column]

    def class_labels(self, shading: Shading) -> list[str]:
        """A label for each class of a shading."""
        if shading.breaks[0] < 0:
            return [self._gain_or_loss(shading, low, high) for low, high, _ in shading.classes()]
        ends = [self.format_field(end, "g") for end in shading.breaks]
        middle = [self("{low} to {high}", low=low, high=high) for low, high in pairwise(ends)]
        return [self("under {high}", high=ends[0]), *middle, self("over {low}", low=ends[-1])]

    def fullness_labels(self) -> list[str]:
        """A label for each class of how full a school is."""
        low, high = FULLNESS.breaks
        return [
            self("under {high:.0%} full", high=low),
            self("{low:.0%} to {high:.0%} full", low=low, high=high),
            self("over {low:.0%} full", low=high),
        ]

    def _gain_or_loss(self, shading: Shading, low: float, high: float) -> str:
        if low < 0 < high:
            return self("about the same, or no students")
        least, most = sorted(map(abs, (low, high)))
        size = self("over {low}", low=self.amount(least))
        if math.isfinite(most):
            size = self("{low} to {high}", low=self.amount(least), high=self.amount(most))
        if shading.column == "minutes_change":
            return (
                self("longer by {size}", size=size)
                if low > 0
                else self("shorter by {size}", size=size)
            )
        return self("gain of {size}", size=size) if low > 0 else self("loss of {size}", size=size)
