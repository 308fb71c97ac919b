"""The algorithms that make or score plans."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from .. import compat
from .base import Algorithm, MappingAlgorithm
from .inputs import Inputs
from .study_form import add_study_parameters
from .study_writing import export_layer, write_study

MODES = {"Public transport": "public", "On foot": "walk", "Bicycle": "bike", "Car": "private"}
_METHODS = {
    "As in the settings, or our search": None,
    "Our search": "tabu",
    "The published search": "paper",
    "Try every plan (small studies)": "exact",
}
GOALS = {
    "As in the settings, or the first below": None,
    "Changes that are worth what they cost families": "welfare",
    "The cheapest plan within the limits": "cost",
    "The most for families (needs a limit on new schools)": "access",
    "The published objective": "paper",
    "The most students within reach (needs a limit on new schools)": "reach",
}
_COSTS = {
    "PER_SCHOOL": ("costs.per_school", "Yearly cost of a school", "Whatever its size."),
    "PER_SEAT": ("costs.per_seat", "Yearly cost of a seat", "Filled or not. Leave teaching out."),
    "PER_STUDENT": ("costs.per_student", "Yearly cost of a student", "No plan saves it."),
    "MINUTE_VALUE": (
        "objective.minute_value",
        "Yearly value of a minute on every trip",
        "Per student. With the default tastes it is 75 dollars.",
    ),
}


def add_number(
    algorithm: Algorithm, name: str, label: str, kind: Any, help_: str, *, advanced: bool = True
) -> None:
    """Add an optional number of 0 or more.

    Args:
        algorithm: What gets the parameter.
        name: Its name.
        label: Its English label.
        kind: `compat.INTEGER` or `compat.DOUBLE`.
        help_: Its English help.
        advanced: Whether it is folded away.
    """
    algorithm.add(
        QgsProcessingParameterNumber(name, label, kind, None, True, 0), help_, advanced=advanced
    )


def add_search_parameters(algorithm: Algorithm) -> None:
    """Add the goal, the costs, the method, the seed and the time limit."""
    algorithm.add(
        QgsProcessingParameterEnum("GOAL", "Goal", list(GOALS), False, 0),
        "What makes one plan better than another.",
        advanced=True,
    )
    for name, (_, label, help_) in _COSTS.items():
        add_number(algorithm, name, label, compat.DOUBLE, help_)
    algorithm.add(
        QgsProcessingParameterEnum("METHOD", "Method", list(_METHODS), False, 0),
        "Trying every plan proves the best, up to about 14 sites.",
        advanced=True,
    )
    add_number(algorithm, "SEED", "Seed", compat.INTEGER, "The same seed gives the same result.")
    add_number(
        algorithm,
        "TIME_LIMIT",
        "Time limit, seconds per search",
        compat.DOUBLE,
        "The best plan so far is kept.",
    )


def search_changes(inputs: Inputs) -> dict[str, Any]:
    """Those parameters as keys of a study file."""
    return {
        "objective.goal": list(GOALS.values())[inputs.get("Enum", "GOAL") or 0],
        **{key: inputs.get("Double", name) for name, (key, _, _) in _COSTS.items()},
        "search.method": list(_METHODS.values())[inputs.get("Enum", "METHOD") or 0],
        "search.seed": inputs.get("Int", "SEED"),
        "search.time_limit": inputs.get("Double", "TIME_LIMIT"),
    }


class CoveringStart(MappingAlgorithm):
    """Places the fewest schools that put every zone within a time limit, sized to seat everyone.

    It then predicts who would attend them. Use it where there are no schools yet, or to see how few
    would do.
    """

    key = "cover"
    title = "Set-covering start"

    def initAlgorithm(self, config: Any = None) -> None:
        add_study_parameters(self, with_schools=False)
        self.add(
            QgsProcessingParameterNumber(
                "MINUTES", "A school within, minutes", compat.DOUBLE, 30, False, 1
            ),
            "One way.",
        )
        self.add(
            QgsProcessingParameterEnum("MODE", "By", list(MODES), False, 0),
            "Where there is no bus to a school, the walk counts.",
        )
        self.add_results()

    def work(self, inputs: Inputs) -> dict[str, Any]:
        cover = {
            "minutes": inputs.get("Double", "MINUTES"),
            "mode": list(MODES.values())[inputs.get("Enum", "MODE")],
        }
        study = write_study(
            inputs,
            {
                "cover": cover,
                "schools": {},
                "school_constants": {},
                "school_decay": {},
                "scenarios": {},
            },
        )
        return self.solve(inputs, ["evaluate", study], study, study.parent)


class EvaluatePlan(MappingAlgorithm):
    """Predicts who attends which school, and how they travel, today and under a plan of yours.

    A plan is a layer or table with an id, and a type or capacity. Sites left out stay as they are,
    and the type "closed" closes a school. A plan that breaks a rule is scored all the same, with a
    warning.
    """

    key = "evaluate"
    title = "Evaluate a plan"

    def initAlgorithm(self, config: Any = None) -> None:
        add_study_parameters(self)
        self.add(
            QgsProcessingParameterFeatureSource("PLAN", "Plan", [compat.ANY_TABLE], optional=True),
            "Without one, only today's schools are scored.",
        )
        self.add(
            QgsProcessingParameterString("SCENARIO", "Scenario", optional=True),
            "The scenario whose subsidy and rules apply.",
            advanced=True,
        )
        self.add_results()

    def work(self, inputs: Inputs) -> dict[str, Any]:
        study = write_study(inputs)
        plan = export_layer(inputs, "PLAN", study.parent)
        scenario = inputs.get("String", "SCENARIO")
        command = ["evaluate", study]
        if plan:
            command += ["--plan", study.parent / plan]
        if scenario:
            command.append(f"--scenario={scenario}")
        return self.solve(inputs, command, study, study.parent)


class Optimise(MappingAlgorithm):
    """Finds where to open, close, grow or shrink schools, given how families choose them.

    With no limit set below, five scenarios run, from cautious to free. Each makes a change only if
    it saves more than it costs families, and keeps some seats spare. With any limit set, one
    scenario runs under your limits. If the other settings have scenarios, those run, with your
    limits added.

    The results are added to the project, and the study panel switches between their scenarios. The
    report opens from there, or from the Results Viewer. The folder also gets a study file, with
    which the command line repeats the run.
    """

    key = "optimise"
    title = "Optimise the school network"

    def initAlgorithm(self, config: Any = None) -> None:
        add_study_parameters(self)
        add_number(
            self,
            "MAX_CLOSURES",
            "Close at most",
            compat.INTEGER,
            "So many of today's schools.",
            advanced=False,
        )
        add_number(
            self,
            "MAX_ADDED_MINUTES",
            "No zone's trip grows by more than, minutes",
            compat.DOUBLE,
            "On average over its students.",
            advanced=False,
        )
        add_number(self, "MAX_OPENINGS", "Open at most", compat.INTEGER, "So many new schools.")
        add_number(
            self,
            "WITHIN",
            "Every zone has a school within, minutes",
            compat.DOUBLE,
            "By public transport, or on foot.",
        )
        add_number(
            self,
            "COST_WEIGHT",
            "Weight of cost in the published objective, from 0 to 1",
            compat.DOUBLE,
            "Leave it empty, unless you want that objective: a weight selects it.",
        )
        add_number(
            self,
            "DRAWS",
            "Solve again under doubt, times",
            compat.INTEGER,
            "Shows how often each action is chosen. Try 30.",
        )
        add_search_parameters(self)
        self.add_results()

    def work(self, inputs: Inputs) -> dict[str, Any]:
        within = inputs.get("Double", "WITHIN")
        limits = {
            "max_closures": inputs.get("Int", "MAX_CLOSURES"),
            "max_openings": inputs.get("Int", "MAX_OPENINGS"),
            "max_added_minutes": inputs.get("Double", "MAX_ADDED_MINUTES"),
            "school_within": None if within is None else {"minutes": within},
        }
        rules = {key: value for key, value in limits.items() if value is not None}
        changes = {
            "objective.cost": inputs.get("Double", "COST_WEIGHT"),
            "robustness.draws": inputs.get("Int", "DRAWS"),
            **search_changes(inputs),
        }
        study = write_study(inputs, changes, rules)
        return self.solve(inputs, ["run", study], study, study.parent)


class RunStudyFile(MappingAlgorithm):
    """Optimises the scenarios of a study file, as the command "schoolloc run" does.

    A study file can say much more than the other dialogs: income groups, fares, subsidies, growth.
    Each of them leaves one in its output folder, to start from.
    """

    key = "run"
    title = "Run a study file"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add(
            QgsProcessingParameterFile("STUDY", "Study file", fileFilter="TOML (*.toml)"),
            "Paths in it are relative to it.",
        )
        self.add(
            QgsProcessingParameterString("SCENARIOS", "Scenarios", optional=True),
            "Names, with commas between. All if left empty.",
        )
        self.add_results()

    def work(self, inputs: Inputs) -> dict[str, Any]:
        study = Path(inputs.get("File", "STUDY")).resolve()
        names = [name.strip() for name in (inputs.get("String", "SCENARIOS") or "").split(",")]
        return self.solve(
            inputs,
            ["run", study, *(f"--scenario={name}" for name in names if name)],
            study,
            inputs.new_folder(),
        )
