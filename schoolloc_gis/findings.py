"""What a run has to tell the user about its input: problems, warnings and assumptions."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any, Protocol

from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Joined, Message


@dataclass(frozen=True)
class Note:
    """A sentence kept apart from its values, so that a report can translate it.

    Attributes:
        key: What translations know it by. Results store it, so it outlives any rewording.
        template: The English sentence.
        values: What fills its fields.
    """

    key: str
    template: str
    values: dict[str, str | float] = field(default_factory=dict)

    def __str__(self) -> str:
        return Message(self.template, **self.values)

    def as_json(self) -> dict[str, Any]:
        """The note as summary.json holds it."""
        return {
            "text": str(self),
            "key": self.key,
            "template": self.template,
            "values": self.values,
        }


class Speaker(Protocol):
    """Puts sentences into a reader's language, as `outputs.language.Language` does."""

    def __call__(self, template: str, /, **values: Any) -> str:
        """A sentence, with its values."""

    def count(self, number: float, one: str, many: str) -> str:
        """A phrase about so many things, which it calls {n}."""

    def mode(self, name: str) -> str:
        """What readers call a way to travel."""

    def money(self, amount: float) -> str:
        """A sum of the study's money."""


@dataclass
class Findings:
    """Collects findings, so that the user hears of all of them at once."""

    problems: list[str] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)
    assumptions: list[Note] = field(default_factory=list)

    def warn(self, key: str, template: str, /, **values: str | float) -> None:
        """Record something that may make the results wrong."""
        if (note := Note(key, template, values)) not in self.warnings:
            self.warnings.append(note)

    def assume(self, key: str, template: str, /, **values: str | float) -> None:
        """Record a value or reading that the user did not state."""
        if (note := Note(key, template, values)) not in self.assumptions:
            self.assumptions.append(note)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep an `InputError` from the block among the problems, and carry on."""
        try:
            yield
        except InputError as error:
            self.problems.extend(p for p in error.problems if p not in self.problems)


class Listed(Joined):
    """A list in a message. It keeps all its items, even those that it only counts.

    Attributes:
        listed: All the items.
    """

    listed: Sequence[str] = ()


def listing(items: Iterable[object], most: int | None = 12) -> str:
    """Join items for a message, counting those past the first `most`."""
    texts = [str(item) for item in items]
    shown = texts[:most]
    if len(shown) < len(texts):
        shown[-1] += Message(" … (+{count:,})", count=len(texts) - len(shown))
    joined = Listed(", ", shown)
    joined.listed = texts
    return joined


def suggestion(word: str, known: Iterable[str]) -> str:
    """Name the known word nearest to a mistyped one, or else list them all."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return Message("Did you mean '{name}'?", name=by_lower_case[nearest[0]])
    return Message("Choose from: {names}.", names=listing(by_lower_case.values(), 60))
