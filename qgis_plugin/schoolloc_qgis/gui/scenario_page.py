"""The fourth step: costs, the goal, and each scenario's rules."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.PyQt.QtWidgets import QComboBox, QInputDialog

from .. import compat
from ..algorithms.planning import GOALS
from ..algorithms.study_form import report_languages
from ..scratch_layers import is_temporary
from ..study_folders import INPUTS, copy_path, first_free
from ..words import tr
from .boundary_form import add_redraw_rules
from .controls import Choice, Control, File, Number, Text
from .page import Page
from .rule_form import Subsidy, add_rarer_rules, add_usual_rules, mode_options
from .study import Study
from .widgets import agrees, button, narrow, note, row
from .workflow import Workflow

_OWN = ("scenarios", "*")


class Forecast(File):
    """A forecast, which takes the place of any other way to give years."""

    def store(self, value: Any) -> None:
        if not self._is_showing:
            step = self.study.get(("years", "step"))
            self.study.set(("years",), {"step": step} if step and value else None)
        super().store(value)


class ScenarioPage(Page):
    """What planners set, and the button that runs it."""

    def __init__(self, study: Study, work: Workflow) -> None:
        super().__init__(study)
        self._awaits_forecast_for: Path | None = None
        self.start = button(tr("Find the best plans"), lambda: work.solve("run"))
        self.add_row(self.start)
        self._add_goal_and_costs()
        self._add_rarer_costs()
        self._add_scenarios()
        self._add_years()
        self._add_report()

    def refresh(self) -> None:
        names = list(self.study.get(("scenarios",)) or {})
        shown = self.names.currentText()
        self.names.clear()
        self.names.addItems(names)
        self.names.setCurrentText(shown)
        rules = self._rules()
        for widget in (
            self.names,
            self.remove,
            self.subsidy.group,
            *(each.widget for each in rules),
        ):
            widget.setEnabled(bool(names))
        for control in rules:
            control.wild = self.names.currentText()
        super().refresh()

    def add_scenario(self, title: str, rules: dict[str, Any] | None = None) -> None:
        """Add a scenario, by default with the safeguards, or go to the one that has that name."""
        name = re.sub(r"\W+", "_", title.strip()).strip("_")
        if name and self.study.get(("scenarios", name)) is None:
            self.study.set(("scenarios", name), rules or {"safeguards": True})
        self.refresh()
        self.names.setCurrentText(name)
        self.refresh()

    def take_forecast(self, path: str) -> None:
        """Use a forecast that has just been made, if its dialog was opened for this study."""
        if self._awaits_forecast_for is None or self._awaits_forecast_for != self.study.path:
            return
        forecast = Path(path)
        if is_temporary(forecast):
            folder = self._new_forecast_folder()
            copy_path(forecast.parent, folder)
            forecast = folder / forecast.name
        self.forecast.widget.setFilePath(str(forecast))
        self.reveal(self.forecast)

    def _add_goal_and_costs(self) -> None:
        study = self.study
        usual = tr("a placeholder")
        self.add(
            Text(study, ("name",), tr("Title")),
            Choice(study, ("objective", "goal"), tr("Goal"), _usual_goals),
        )
        self.add(
            Number(study, ("cover", "minutes"), tr("Within reach, minutes")).required(),
            Choice(study, ("cover", "mode"), tr("By"), mode_options),
            when=self._has_goal_of_reach,
        )
        self.add(
            Text(study, ("currency",), tr("Currency"), tr("such as EUR")),
            Number(study, ("costs", "per_school"), tr("Yearly cost of a school"), usual),
            Number(study, ("costs", "per_seat"), tr("Yearly cost of a seat"), usual),
            Number(study, ("costs", "per_student"), tr("Yearly cost of a student"), usual),
        )

    def _add_rarer_costs(self) -> None:
        study = self.study
        usual = tr("a placeholder")
        yearly = tr("they are yearly")
        transport = ("costs", "transport")
        self.section(tr("More costs"), is_open=False)
        self.add(
            Number(study, ("objective", "minute_value"), tr("Value of a minute"), usual),
            Number(study, ("costs", "close"), tr("Closing a school"), usual),
            Number(study, ("costs", "open_per_seat"), tr("A seat in a new school"), usual),
            Number(study, ("costs", "expand_per_seat"), tr("Adding a seat"), usual),
            Number(study, ("costs", "shrink_per_seat"), tr("Giving up a seat"), usual),
            Number(study, ("costs", "lifetime_years"), tr("Spread these over years"), yearly),
            Number(study, ("price_level",), tr("Your money for a dollar"), tr("from your costs")),
            Number(
                study, (*transport, "beyond_km"), tr("Free transport beyond, km"), tr("none")
            ).required(),
        )
        self.add(
            Number(study, (*transport, "per_student"), tr("Yearly cost of a rider")),
            Number(study, (*transport, "per_km"), tr("And for each of their km")),
            when=lambda: study.get(transport),
        )
        self.add(
            Number(study, ("classes", "cost"), tr("Yearly cost of a class"), "0"),
            Number(study, ("classes", "size"), tr("Students in a full class"), "25"),
            Number(study, ("costs", "change_level"), tr("Adding or dropping a level"), usual),
            when=study.has_levels,
        )
        self.add(
            Number(
                study, ("objective", "reassignment_minutes"), tr("Being reassigned, minutes"), "3"
            ),
            when=self._any_redraws,
        )

    def _add_scenarios(self) -> None:
        study = self.study
        self.section(tr("Scenarios"))
        self.names = narrow(QComboBox())
        self.names.activated.connect(lambda _: self.refresh())
        self.remove = button(tr("Remove"), self._remove)
        self.add_row(row(self.names, button(tr("Add…"), self._ask_for_name), self.remove))
        usual = note(tr("With none of your own, five usual ones run, from cautious to free."))
        self.add_row(usual, when=lambda: not self._has_scenario())
        self.add_redrawing = button(tr("Add one that redraws the boundaries"), self._add_redrawing)
        self.add_row(
            self.add_redrawing, when=lambda: study.get(("boundaries",)) and not self._any_redraws()
        )
        self.add(
            Choice(study, (*_OWN, "goal"), tr("Its own goal"), self._own_goals),
            when=self._has_scenario,
        )
        add_redraw_rules(self, self._has_scenario, self._redraws)
        self.subsidy = Subsidy(study)
        add_usual_rules(self, self.subsidy)
        add_rarer_rules(self, self._has_scenario)

    def _add_years(self) -> None:
        study = self.study
        self.section(tr("Years ahead"), is_open=False)
        self.forecast = Forecast(
            study, ("years", "forecast", "path"), tr("Forecast"), "CSV (*.csv)"
        )
        self.add(
            self.forecast,
            Number(study, (*_OWN, "max_yearly_investment"), tr("Most spent in a year"), tr("any")),
            Number(study, (*_OWN, "lead_years"), tr("Years to build"), "0"),
        )
        self.add(
            Number(study, ("years", "step"), tr("Plan every so many years"), "1"),
            when=lambda: study.get(("years",)),
        )
        self.make_forecast = button(tr("Make a forecast…"), self._open_forecast)
        self.add_row(self.make_forecast)

    def _add_report(self) -> None:
        study = self.study
        languages = {tr(name): code for name, code in report_languages().items() if code}
        styles = {tr("What changes"): None, tr("As in the paper"): "paper"}
        self.section(tr("Report and search"), is_open=False)
        self.add(
            Choice(study, ("output", "language"), tr("Language of the report"), lambda: languages),
            Choice(study, ("output", "map_style"), tr("Maps"), lambda: styles),
            Number(study, ("search", "time_limit"), tr("Seconds for each search"), tr("any")),
            Number(study, ("search", "effort"), tr("Effort of the search"), "1"),
            Number(study, ("robustness", "draws"), tr("Solve again under doubt, times"), "0"),
        )

    def _rules(self) -> list[Control]:
        return [control for control in self.controls if "*" in control.pattern]

    def _scenarios(self) -> list[dict[str, Any]]:
        return list((self.study.get(("scenarios",)) or {}).values())

    def _has_scenario(self) -> bool:
        return bool(self.names.currentText())

    def _redraws(self) -> bool:
        return bool(self.study.get(("scenarios", self.names.currentText(), "redraw")))

    def _any_redraws(self) -> bool:
        return any(scenario.get("redraw") for scenario in self._scenarios())

    def _has_goal_of_reach(self) -> bool:
        tables = [self.study.get(("objective",)) or {}, *self._scenarios()]
        return any(table.get("goal") == "reach" for table in tables)

    def _own_goals(self) -> dict[str, Any]:
        goals = {tr("as the study's"): None, **_usual_goals()}
        if self._redraws():
            goals[tr("The fewest students reassigned")] = "stability"
            goals[tr("Even loads and compact shapes")] = "balance"
        return goals

    def _add_redrawing(self) -> None:
        taken = self.study.get(("scenarios",)) or {}
        name = tr("boundaries")
        if name in taken:
            name = f"{name}_{len(taken) + 1}"
        self.add_scenario(name, {"redraw": True, "max_investment": 0})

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

    def _new_forecast_folder(self) -> Path:
        return first_free(self.study.folder / INPUTS, "forecast_")

    def _open_forecast(self) -> None:
        self._awaits_forecast_for = self.study.path
        folder = str(self._new_forecast_folder())
        self.dialog = compat.open_algorithm("schoolloc:forecast", {"OUTPUT": folder})


def _usual_goals() -> dict[str, Any]:
    return {tr(label): goal for label, goal in GOALS.items() if goal}
