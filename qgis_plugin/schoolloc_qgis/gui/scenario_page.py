"""The fourth step: costs, the goal, and each scenario's rules."""

from __future__ import annotations

import re
from typing import Any

from qgis.PyQt.QtWidgets import QComboBox, QInputDialog

from .. import compat
from ..algorithms.planning import GOALS, MODES
from ..algorithms.study_form import report_languages
from ..words import tr
from .controls import Choice, Control, File, Number, Page, Switch, Text
from .study import Keys, Study
from .widgets import agrees, button, narrow, note, row
from .workflow import Workflow


class Subsidy(Number):
    """The share of travel costs that is paid, for the group that a list beside it shows."""

    def __init__(self, study: Study) -> None:
        super().__init__(
            study, ("scenarios", "*", "subsidy"), tr("Travel costs paid, %"), "0", is_percent=True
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


class Coverage(Number):
    """The minutes within which every zone has a school. Without them, its mode goes too."""

    def store(self, value: Any) -> None:
        super().store(value)
        if value is None and not self._is_showing:
            self.study.set(self.keys[:-1], None)


class Forecast(File):
    """A forecast, which takes the place of any other way to give years."""

    def store(self, value: Any) -> None:
        if not self._is_showing:
            self.study.set(("years",), None)
        super().store(value)


class ScenarioPage(Page):
    """What planners set, and the button that runs it."""

    def __init__(self, study: Study, work: Workflow) -> None:
        super().__init__(study)
        self.start = button(tr("Find the best plans"), lambda: work.solve("run"))
        self.form.addRow(self.start)
        self._add_costs()
        self.section(tr("Scenarios"))
        self.names = narrow(QComboBox())
        self.usual = note(tr("With none of your own, five usual ones run, from cautious to free."))
        self.names.activated.connect(lambda _: self.refresh())
        self.remove = button(tr("Remove"), self._remove)
        self.form.addRow(row(self.names, button(tr("Add…"), self._ask_for_name), self.remove))
        self.form.addRow(self.usual)
        self._add_rules()
        self.section(tr("Years ahead"), is_open=False)
        self.add(
            Forecast(study, ("years", "forecast", "path"), tr("Forecast"), "CSV (*.csv)"),
            Number(
                study,
                ("scenarios", "*", "max_yearly_investment"),
                tr("Most spent in a year"),
                tr("any"),
            ),
            Number(study, ("scenarios", "*", "lead_years"), tr("Years to build"), "0"),
        )
        self.form.addRow(button(tr("Make a forecast…"), self._open_forecast))
        self.section(tr("Report and search"), is_open=False)
        languages = {tr(name): code for name, code in report_languages().items() if code}
        styles = {tr("What changes"): None, tr("As in the paper"): "paper"}
        self.add(
            Choice(study, ("output", "language"), tr("Language of the report"), lambda: languages),
            Choice(study, ("output", "map_style"), tr("Maps"), lambda: styles),
            Number(study, ("search", "time_limit"), tr("Seconds for each search"), tr("any")),
            Number(study, ("robustness", "draws"), tr("Solve again under doubt, times"), "0"),
        )

    def _add_costs(self) -> None:
        study = self.study
        usual = tr("a placeholder")
        goals = {tr(label): goal for label, goal in GOALS.items() if goal}
        self.add(
            Text(study, ("name",), tr("Title")),
            Choice(study, ("objective", "goal"), tr("Goal"), lambda: goals),
            Text(study, ("currency",), tr("Currency"), tr("such as EUR")),
            Number(study, ("costs", "per_school"), tr("Yearly cost of a school"), usual),
            Number(study, ("costs", "per_seat"), tr("Yearly cost of a seat"), usual),
            Number(study, ("costs", "per_student"), tr("Yearly cost of a student"), usual),
        )
        self.section(tr("More costs"), is_open=False)
        self.add(
            Number(study, ("objective", "minute_value"), tr("Value of a minute"), usual),
            Number(study, ("costs", "close"), tr("Closing a school"), usual),
            Number(study, ("costs", "open_per_seat"), tr("A seat in a new school"), usual),
            Number(study, ("costs", "expand_per_seat"), tr("Adding a seat"), usual),
            Number(study, ("costs", "shrink_per_seat"), tr("Giving up a seat"), usual),
            Number(
                study,
                ("costs", "lifetime_years"),
                tr("Spread these over years"),
                tr("they are yearly"),
            ),
            Number(study, ("price_level",), tr("Your money for a dollar"), tr("from your costs")),
        )

    def _add_rules(self) -> None:
        study = self.study
        free = tr("any")
        own = ("scenarios", "*")
        modes = {tr(label): None if mode == "public" else mode for label, mode in MODES.items()}
        self.subsidy = Subsidy(study)
        self.add(
            Number(study, (*own, "max_closures"), tr("Close at most"), free),
            Number(study, (*own, "max_openings"), tr("Open at most"), free),
            Number(study, (*own, "max_loss_minutes"), tr("Most minutes a zone loses"), free),
            Number(
                study,
                (*own, "spare_seats"),
                tr("Spare seats, %"),
                tr("5 with the safeguards"),
                is_percent=True,
            ),
            Switch(study, (*own, "safeguards"), tr("Keep the safeguards")),
            Coverage(
                study, (*own, "school_within", "minutes"), tr("A school within, minutes"), free
            ),
            Choice(study, (*own, "school_within", "mode"), tr("By"), lambda: modes),
            self.subsidy,
        )
        self.form.addRow(tr("For the group"), self.subsidy.group)

    def refresh(self) -> None:
        names = list(self.study.get(("scenarios",)) or {})
        shown = self.names.currentText()
        self.names.clear()
        self.names.addItems(names)
        self.names.setCurrentText(shown)
        self.usual.setVisible(not names)
        for widget in (
            self.names,
            self.remove,
            self.subsidy.group,
            *(each.widget for each in self._rules()),
        ):
            widget.setEnabled(bool(names))
        for control in self._rules():
            control.wild = self.names.currentText()
        super().refresh()

    def add_scenario(self, title: str) -> None:
        """Add a scenario with the safeguards, or go to the one that has that name."""
        name = re.sub(r"\W+", "_", title.strip()).strip("_")
        if name and self.study.get(("scenarios", name)) is None:
            self.study.set(("scenarios", name), {"safeguards": True})
        self.refresh()
        self.names.setCurrentText(name)
        self.refresh()

    def _rules(self) -> list[Control]:
        return [control for control in self.controls if "*" in control.pattern]

    def _ask_for_name(self) -> None:
        title, is_given = QInputDialog.getText(
            self, tr("School Location"), tr("The scenario's name")
        )
        if is_given:
            self.add_scenario(title)

    def _remove(self) -> None:
        name = self.names.currentText()
        if agrees(self, tr("Remove the scenario “{name}” and its rules?", name=name)):
            self.study.set(("scenarios", name), None)
            self.refresh()

    def _open_forecast(self) -> None:
        self.dialog = compat.open_algorithm("schoolloc:forecast", {})
