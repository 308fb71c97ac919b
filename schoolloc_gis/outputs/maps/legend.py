"""The legend under a map, and the list of the changes that it only numbers."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely

from schoolloc_gis.outputs import symbols
from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.maps import signs
from schoolloc_gis.outputs.maps.ground import hatching
from schoolloc_gis.outputs.maps.lettering import wrapped
from schoolloc_gis.outputs.maps.marks import LEADING, Mark, Page, Paint, Text, polyline, rectangle
from schoolloc_gis.outputs.maps.panel import PlanMap, Scale

_SIZE = 7.2
_INDENT = 19
_GUTTER = 10
MIDDLE = np.array([[7.0, 4.4]])
"""Where an entry's symbol is centred."""
_HATCHED_SWATCH = hatching(np.array([shapely.box(0, 0.5, 14, 8.5)]))
Entry = tuple[Sequence[Mark], str]
Block = tuple[str, Sequence[Entry]]
"""A heading and its entries."""


def change_legend(
    plan: PlanMap, scale: Scale, width: float, moves: pd.DataFrame, land: Block | None = None
) -> Page:
    """The legend of a map of changes.

    Args:
        plan: The map that the legend explains.
        scale: The sizes of that map's symbols.
        width: The legend's width, in points.
        moves: The moves that have arrows on the map.
        land: A block to show in place of the one for the zones' shading.
    """
    say = plan.say
    result = plan.ground.result
    changes: list[Entry] = [
        (signs.change_signs(action, MIDDLE, 4.3), say.action(action))
        for action in symbols.CHANGES
        if action in plan.actions
    ]
    if len(moves):
        students = max(float(f"{moves['students'].max():.1g}"), 1)
        sample = signs.arrow(MIDDLE + np.array([(-7, 0), (8, 0)]), scale.arrow_width(students))
        changes.append(
            (
                [sample],
                say.count(students, "{n} student changes school", "{n:,} students change school"),
            )
        )
    if symbols.output_of(result)["all_trips"]:
        changes.append(trips_entry(symbols.min_flow(result), say))
    seats = plan.seats[plan.seats > 0]
    sizes = (
        sorted({float(f"{each:.1g}") for each in np.quantile(seats, [0.1, 0.9])})
        if len(seats)
        else []
    )
    fullness = [
        (signs.school_dots(MIDDLE, np.array([3.2]), np.array([low])), label)
        for low, label in zip((0, *symbols.FULLNESS.breaks), say.fullness_labels(), strict=True)
    ]
    by_seats = [
        (
            signs.school_dots(MIDDLE, scale.radius(np.array([each])), np.zeros(1)),
            say.count(each, "{n} seat", "{n:,} seats"),
        )
        for each in sizes
    ]
    blocks: list[Block] = [
        (say("What changes"), changes),
        (say("Other schools") if len(plan.changed) else say("Schools"), [*fullness, *by_seats]),
        land or shading_block(plan.shading, say),
    ]
    return columns([block for block in blocks if block[1]], width)


def shading_block(shading: symbols.Shading, say: Language) -> Block:
    """The classes of the zones."""
    entries = []
    for colour, label in zip(shading.colours, say.class_labels(shading), strict=True):
        marks: list[Mark] = [rectangle(0, 0.5, 14, 8, Paint(colour, symbols.BORDER, 0.3))]
        if colour in symbols.HATCHED:
            marks.append(_HATCHED_SWATCH)
        entries.append((marks, label))
    return say.shading_title(shading), entries


def trips_entry(least: float, say: Language) -> Entry:
    """The lines from zones to schools."""
    line = polyline([(0, 4.4), (14, 4.4)], Paint(None, symbols.FLOW, 0.7, 0.6))
    return [line], say("Trips of {low:g} students or more", low=least)


def columns(blocks: Sequence[Block], width: float) -> Page:
    """Some blocks side by side."""
    page = Page(width)
    each = width / max(len(blocks), 3)
    for number, (heading, entries) in enumerate(blocks):
        column = Page(each)
        if heading:
            column.append(paragraph(heading, _SIZE, each - _GUTTER, is_bold=True))
        for marks, label in entries:
            row = Page(each)
            row.add(marks)
            row.place(paragraph(label, _SIZE, each - _INDENT - _GUTTER, most_lines=2), _INDENT, 0)
            column.append(row, 2.2)
        page.place(column, number * each, 0)
    return page


def numbered_list(plan: PlanMap, numbers: dict[int, int], width: float) -> Page:
    """The names of some changes, by their rows, in three columns.

    Args:
        plan: Has the schools' names and actions.
        numbers: The number of each change, by its school's row.
        width: The width of the three columns together, in points.
    """
    entries = [
        (signs.change_signs(plan.actions[row], MIDDLE, 3.6), f"{number} {plan.names[row]}")
        for row, number in numbers.items()
    ]
    length = math.ceil(len(entries) / 3)
    return columns([("", entries[k * length : (k + 1) * length]) for k in range(3)], width)


def paragraph(
    text: str,
    size: float,
    width: float,
    colour: str = symbols.INK,
    *,
    is_bold: bool = False,
    most_lines: int | None = None,
) -> Page:
    """Text that is broken into lines.

    Args:
        text: The words. A run of spaces counts as one.
        size: The font's size, in points.
        width: The longest that a line may be, in points.
        colour: A colour such as #0072b2.
        is_bold: Whether the letters are bold, and so wider.
        most_lines: The most lines to keep. What is cut off becomes a ….
    """
    lines = wrapped(text, size, width / (1.13 if is_bold else 1), most_lines)
    mark = Text(0, 0, tuple(lines), size, colour, style="bold" if is_bold else "normal")
    return Page(width, size * LEADING * len(lines), [(mark, 0, 0)])
