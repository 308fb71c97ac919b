"""The controls for a scenario's limits and safeguards."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtWidgets import QComboBox

from ..algorithms.planning import MODES
from ..words import tr
from .controls import Choice, Number, Switch, Text
from .page import Condition, Page
from .study import Keys, Study, as_list
from .widgets import narrow

_OWN = ("scenarios", "*")


class Subsidy(Number):
    """The share of travel costs that is paid, for the group that a list beside it shows."""

    def __init__(self, study: Study) -> None:
        super().__init__(
            study, (*_OWN, "subsidy"), tr("Travel costs paid, %"), "0", is_percent=True
        )
        self.group = narrow(QComboBox())
        self.group.activated.connect(lambda _: self.refresh())

    @property
    def keys(self) -> Keys:
        return (*super().keys, self.group.currentText())

    def refresh(self) -> None:
        names = list(self.study.get(("groups",)) or ["all"])
        shown = self.group.currentText()
        self.group.clear()
        self.group.addItems(names)
        self.group.setCurrentText(shown)
        super().refresh()


class Spans(Text):
    """Some spans of grades, with commas between."""

    def meant(self, text: str) -> Any:
        return [span.strip() for span in text.split(",") if span.strip()]

    def show(self, value: Any) -> None:
        super().show(", ".join(as_list(value)))


def mode_options() -> dict[str, Any]:
    """The ways to travel by their labels, with the usual one as None."""
    return {tr(label): None if mode == "public" else mode for label, mode in MODES.items()}


def add_usual_rules(page: Page, subsidy: Subsidy) -> None:
    """Add the rules that any scenario shows."""
    study = page.study
    free = tr("any")
    spare = tr("5 with the safeguards")
    page.add(
        Number(study, (*_OWN, "max_closures"), tr("Close at most"), free),
        Number(study, (*_OWN, "max_openings"), tr("Open at most"), free),
        Number(study, (*_OWN, "max_loss_minutes"), tr("Most minutes a zone loses"), free),
        Number(study, (*_OWN, "spare_seats"), tr("Spare seats, %"), spare, is_percent=True),
        Switch(study, (*_OWN, "safeguards"), tr("Keep the safeguards")),
        Number(
            study, (*_OWN, "school_within", "minutes"), tr("A school within, minutes"), free
        ).required(),
        Choice(study, (*_OWN, "school_within", "mode"), tr("By"), mode_options),
        subsidy,
    )
    page.add_row(subsidy.group, tr("For the group"))


def add_rarer_rules(page: Page, has_scenario: Condition) -> None:
    """Add a section of rules, each of which shows only if the study has the data for it."""
    study = page.study
    free = tr("any")
    protections = {tr("with the safeguards"): None, tr("yes"): True, tr("no"): False}
    shrinking = {tr("yes"): None, tr("no"): False}

    def has(*keys: str) -> Condition:
        return lambda: has_scenario() and any(study.get(("schools", key)) for key in keys)

    def has_outsiders() -> bool:
        groups = (study.get(("groups",)) or {}).values()
        return has_scenario() and any(group.get("outside") for group in groups)

    page.section(tr("More rules"), is_open=False)
    page.add(
        Choice(
            study, (*_OWN, "protect_rolls"), tr("Protect schools in demand"), lambda: protections
        ),
        Choice(study, (*_OWN, "shrink"), tr("Schools may lose seats"), lambda: shrinking),
        Number(study, (*_OWN, "max_displaced"), tr("Most students displaced"), free),
        Number(study, (*_OWN, "max_added_minutes"), tr("Most minutes a trip grows"), free),
        Number(study, (*_OWN, "max_added_over_limit"), tr("Most added over their limits"), free),
        Number(study, (*_OWN, "max_investment"), tr("Most yearly cost of change"), free),
        Number(study, (*_OWN, "growth"), tr("Factor on all students"), "1"),
        when=has_scenario,
    )
    page.add(
        Number(study, (*_OWN, "kind_within"), tr("Same kind within, minutes"), free),
        when=has("kind"),
    )
    page.add(
        Number(study, (*_OWN, "max_burden"), tr("Most burden on a group, times"), free),
        when=has("needs", "compare_by"),
    )
    page.add(
        Number(study, (*_OWN, "max_leaving"), tr("Most of a zone to leave, %"), is_percent=True),
        when=has_outsiders,
    )
    page.add(
        Spans(study, (*_OWN, "spans"), tr("Schools may change to"), tr("such as K-5, K-8")),
        Number(study, (*_OWN, "max_multigrade"), tr("Most multigrade schools"), free),
        when=lambda: has_scenario() and study.has_levels(),
    )
