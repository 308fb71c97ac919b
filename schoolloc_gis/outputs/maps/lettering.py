"""How wide text is, and which fonts have its letters."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib.ft2font import FT2Font

FAMILY = "DejaVu Sans"
"""It comes with matplotlib. It is wider than most, so a browser's own font fits where it does."""
_BOLD_FACTOR = 1.13


def width_of(text: str, size: float, *, is_bold: bool = False) -> float:
    """The width of one line, in points.

    Args:
        text: The line, without breaks.
        size: The font's size, in points.
        is_bold: Whether the letters are bold, and so wider.
    """
    return size * sum(map(_advance, text)) * (_BOLD_FACTOR if is_bold else 1)


def wrapped(text: str, size: float, width: float, most_lines: int | None = None) -> list[str]:
    """Text broken into lines of at most some width.

    Args:
        text: The words. A run of spaces counts as one.
        size: The font's size, in points.
        width: The longest that a line may be, in points.
        most_lines: The most lines to keep. What is cut off becomes a ….
    """
    lines = [""]
    for word in text.split():
        if lines[-1] and width_of(f"{lines[-1]} {word}", size) > width:
            lines.append("")
        if lines[-1]:
            lines[-1] += " "
        if width_of(word, size) <= width:
            lines[-1] += word
            continue
        for letter in word:  # a script without spaces
            if width_of(lines[-1] + letter, size) > width:
                lines.append("")
            lines[-1] += letter
    if most_lines and len(lines) > most_lines:
        last = " ".join(lines[most_lines - 1 :])
        while width_of(last + "…", size) > width:
            last = last[:-1]
        lines[most_lines - 1 :] = [last.rstrip() + "…"]
    return lines


def fallback_fonts(texts: Iterable[str]) -> list[str]:
    """The files of as few of the system's fonts as have the letters that ours lacks."""
    lacking = {ord(c) for c in set("".join(texts)) if c.isprintable()} - _own_letters()
    if not lacking:
        return []
    found = _system_letters()
    chosen = []
    while found:
        best = max(found, key=lambda path: len(lacking & found[path]))
        if not lacking & found[best]:
            break
        chosen.append(best)
        lacking -= found[best]
    return chosen


@cache
def _own_font() -> FT2Font:
    font = FT2Font(str(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")))
    font.set_size(100, 72)
    return font


@cache
def _own_letters() -> frozenset[int]:
    return frozenset(_own_font().get_charmap())


@cache
def _advance(letter: str) -> float:
    if ord(letter) in _own_letters():
        return _own_font().load_char(ord(letter)).linearHoriAdvance / 65536 / 100
    return 0.0 if unicodedata.combining(letter) else 1.0


@cache
def _system_letters() -> dict[str, frozenset[int]]:
    """By file, upright and regular ones first. matplotlib's own list misses newer fonts."""
    from matplotlib.font_manager import findSystemFonts

    found = {}
    for path in findSystemFonts():
        with suppress(OSError, RuntimeError):
            if (font := FT2Font(path)).scalable:
                rank = font.style_name not in ("Regular", "Book"), "Sans" not in font.family_name
                found[rank, path] = frozenset(font.get_charmap())
    return {path: letters for (_, path), letters in sorted(found.items())}
