"""The report's and figures' words and numbers, in English or another language."""

import math
import re
import tomllib
from importlib.resources import files
from itertools import pairwise
from string import Formatter
from typing import Any

from schoolloc_gis.outputs.symbols import Shading
from schoolloc_gis.study.consistency import BASELINE, NEAREST_ASSUMED, NEAREST_CHOSEN, PLAN

_UNITS = {"thousand": 1e3, "mil": 1e3, "million": 1e6}
_SWAP_MARKS = str.maketrans(",.", ".,")


class Language(Formatter):
    """Translates a sentence, which is its own key, and fills in its values."""

    def __init__(self, code: str) -> None:
        self.code, self._catalogue = code, {}
        if code != "en":
            text = files(__package__).joinpath("locale", f"{code}.toml").read_text(encoding="utf-8")
            self._catalogue = tomllib.loads(text)

    def __call__(self, template: str, /, **values: Any) -> str:
        """The sentence in this language."""
        return self.format(self._catalogue.get(template, template), **values)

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
        return text if self.code == "en" else text.translate(_SWAP_MARKS)

    def count(self, number: float, one: str, many: str) -> str:
        """A phrase about so many things, which it calls {n}."""
        return self(one if round(number) == 1 else many, n=round(number))

    def word(self, name: str) -> str:
        """A name from the study, translated if it is one of our own, such as `walk` or `small`."""
        return self._catalogue.get("words", {}).get(name) or name.replace("_", " ")

    def group(self, name: str) -> str:
        """As `word`, for the name of a group of students."""
        return self._catalogue.get("words", {}).get(f"group {name}") or self.word(name)

    def note(self, note: dict[str, Any]) -> str:
        """A warning, assumption or broken rule from summary.json."""
        named = {"group": self.group, "mode": self.word, "type": self.word}
        values = {
            key: named[key](value) if key in named else value
            for key, value in note["values"].items()
        }
        return self(note["template"], **values)

    def money(self, amount: float, currency: str) -> str:
        """A sum, to about three figures."""
        unit, _, rest = currency.partition(" ")
        if rest and unit.lower() in _UNITS:  # or it would read "1.2 million thousand pesos"
            amount, currency = amount * _UNITS[unit.lower()], rest
        if abs(amount) >= 1e6:
            digits = max(0, 2 - int(math.log10(abs(amount) / 1e6)))
            text = self("{sum} million", sum=self.format_field(amount / 1e6, f",.{digits}f"))
        else:
            text = self.format_field(float(f"{amount:.3g}"), ",.0f" if abs(amount) >= 100 else ",g")
        return f"{text} {currency}".strip()

    def plan_title(self, name: str) -> str:
        """What readers call a scenario or comparison."""
        titles = {
            BASELINE: self("Today"),
            PLAN: self("Proposed plan"),
            NEAREST_ASSUMED: self("Nearest-school plan, as assumed"),
            NEAREST_CHOSEN: self("Nearest-school plan, as families choose"),
        }
        if point := re.fullmatch(r"(closures|frontier)_(\d+)", name):
            if point[1] == "frontier":
                return self("Efficient plan {n}", n=int(point[2]))
            return self.count(int(point[2]), "{n} closure", "{n} closures")
        if name.endswith(f"_{BASELINE}"):
            return self(
                "Today's schools, with the students of {name}",
                name=self.plan_title(name.removesuffix(f"_{BASELINE}")),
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
            "unused": self("Site not used"),
        }[action]

    def shading_title(self, shading: Shading) -> str:
        """What a shading of the zones shows."""
        return {
            "mean_minutes": self("Average trip, minutes"),
            "minutes_change": self("Change in the trip, minutes"),
            "welfare_change": self("Overall gain or loss, in minutes"),
        }[shading.column]

    def class_labels(self, shading: Shading) -> list[str]:
        """A label for each class of a shading."""
        spec = "+g" if shading.breaks[0] < 0 else "g"
        ends = [self.format_field(end, spec) for end in shading.breaks]
        middle = [self("{low} to {high}", low=low, high=high) for low, high in pairwise(ends)]
        return [self("under {high}", high=ends[0]), *middle, self("over {low}", low=ends[-1])]
