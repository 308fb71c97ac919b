"""The figures of a whole plan: a few above the table, and all of them in a comparison."""

from __future__ import annotations

from html import escape

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QLabel

from ...words import tr
from ..live_engine import Event

_WARNINGS_SHOWN = 2


def figure_labels() -> dict[str, str]:
    """What each of the engine's figures is called, in the order of a comparison."""
    return {
        "reassigned": tr("Students reassigned"),
        "moved": tr("Students who move"),
        "minutes": tr("Mean trip, minutes"),
        "cost": tr("Yearly cost"),
        "schools": tr("Open schools"),
        "fullness": tr("Fullness"),
        "unseated": tr("Students with no seat"),
        "split_feeders": tr("Split feeders"),
        "rules": tr("Rules broken"),
    }


class KeyFigures(QLabel):
    """Three figures before and after, and any broken boundaries."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setWordWrap(True)

    def show_answer(self, answer: Event, warning_colour: str) -> None:
        """Show an answer's figures."""
        after = answer["figures"]
        before = answer["figures_before"]
        labels = figure_labels()
        first = "reassigned" if "reassigned" in after else "moved"
        values = {first: after[first]}
        for key in ("minutes", "cost"):
            values[key] = _change(before[key], after[key])
        titles = "".join(f"<td><small>{escape(labels[key])}</small></td>" for key in values)
        cells = "".join(f"<td><b>{escape(value)}</b></td>" for value in values.values())
        html = f'<table width="100%"><tr>{titles}</tr><tr>{cells}</tr></table>'
        warnings = answer["warnings"]
        if warnings:
            told = " ".join(warnings[:_WARNINGS_SHOWN])
            if len(warnings) > _WARNINGS_SHOWN:
                told += f" (+{len(warnings) - _WARNINGS_SHOWN})"
            html += f'<b style="color: {warning_colour}">{escape(told)}</b>'
        self.setText(html)
        self.setToolTip("".join(f"<p>{escape(warning)}</p>" for warning in warnings))


def _change(before: str, after: str) -> str:
    """As in "7.2 → 6.9 million", with a unit that both share said once."""
    if before == after:
        return after
    number, _, unit = before.partition(" ")
    return f"{number if unit == after.partition(' ')[2] else before} → {after}"
