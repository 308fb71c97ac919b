"""Text that reads as English, and remembers enough to be put into another language.

Every error about a user's data is a `Message`. It is translated only where it is shown, by
`languages.translate`, so Python callers and stored results always get English.
"""

from collections.abc import Iterable, Iterator
from typing import Any


class Message(str):
    """An English string that keeps its template and values.

    A value may be another message. `+`, `Joined`, `str`, copying and pickling all keep a message.
    An f-string and the methods of `str` give plain text, which can no longer be translated.

    Attributes:
        template: The English with its `{fields}`, by which the catalogues know it.
        values: What fills the fields.
    """

    template: str
    values: dict[str, Any]

    def __new__(cls, template: str, /, **values: Any) -> "Message":
        """Fill in a template. Write it out in the call, where `make_catalogue.py` looks for it."""
        # A library's exception may hold open files, or fail to be unpickled.
        values = {
            name: str(value) if isinstance(value, BaseException) else value
            for name, value in values.items()
        }
        message = super().__new__(cls, template.format(**values))
        message.template = template
        message.values = values
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        # By default the finished text would be taken for a template, and it may hold braces.
        return str.__new__, (type(self), str.__str__(self)), self.__dict__

    def __str__(self) -> str:
        # Python calls this for `str(error)` too, which thereby stays translatable.
        return self

    def __add__(self, other: str) -> "Message":
        return Joined("", [self, other]) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Message":
        return Joined("", [other, self]) if isinstance(other, str) else NotImplemented

    def inner_texts(self) -> list[str]:
        """The texts that this one is made of."""
        return [value for value in self.values.values() if isinstance(value, str)]


class Joined(Message):
    """Several texts in a row, each of which is translated on its own.

    Attributes:
        separator: What stands between them.
        parts: The texts.
    """

    separator: str
    parts: list[str]

    def __new__(cls, separator: str, parts: Iterable[str]) -> "Joined":
        """Join some texts, as `separator.join(parts)` does."""
        parts = list(parts)
        message = str.__new__(cls, separator.join(parts))
        message.template = ""
        message.values = {}
        message.separator = separator
        message.parts = parts
        return message

    def inner_texts(self) -> list[str]:
        """The parts."""
        return self.parts


def values_of(field: str, text: str) -> Iterator[Any]:
    """Each value of a field, in a message and in all the messages within it."""
    if isinstance(text, Message):
        if field in text.values:
            yield text.values[field]
        for inner in text.inner_texts():
            yield from values_of(field, inner)
