"""Tables, lists and counts as plain text."""

from collections.abc import Sequence

_NAMES_LISTED = 12


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table's lines, with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]


def counted(number: float, plural: str) -> str:
    """A number with its noun, as in `1 school` and `2 schools`."""
    noun = plural.removesuffix("s") if round(number) == 1 else plural
    return f"{number:,.0f} {noun}"


def first_few(names: Sequence[str]) -> str:
    """The first names of a list, and how many more there are."""
    listed = ", ".join(names[:_NAMES_LISTED])
    if len(names) <= _NAMES_LISTED:
        return listed
    return f"{listed} and {len(names) - _NAMES_LISTED:,} more"
