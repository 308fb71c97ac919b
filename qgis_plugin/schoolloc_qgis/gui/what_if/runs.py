"""What takes a whole run of the engine: a plan's report and PDF, and optimising the rest."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Callable

from qgis.core import QgsProject
from qgis.PyQt.QtCore import QTemporaryDir

from ...results import Run, list_runs, open_file
from ...words import tr
from ..live_engine import Event
from ..workflow import Workflow
from .desk import Desk
from .found_plans import starting_from
from .hand_plan import Content
from .plan_bar import file_name


class PlanRuns:
    """Each run joins the others under Results, with the name of its plan."""

    def __init__(self, desk: Desk, work: Workflow) -> None:
        self._desk = desk
        self._work = work
        self._scratch: QTemporaryDir | None = None
        self._last: tuple[object, Path] | None = None

    def open_report(self) -> None:
        """Show the current plan's report in the browser."""
        self.report_on(self._current_plan())

    def report_on(self, plans: dict[str, str]) -> None:
        """Show a report on some plans, each given by its name and the text of its plan file."""
        self._evaluate(plans, lambda run: open_file(run.folder / "report.html"))

    def save_pdf(self, path: str) -> None:
        """Save the current plan's map, and a page for each change."""

        def save(run: Run) -> None:
            run.show("plan")
            failure = run.save_pdf(path)
            if failure:
                self._desk.warn(failure)
            else:
                self._desk.tell(tr("Saved as {path}", path=path))

        self._evaluate(self._current_plan(), save)

    def optimise_the_rest(self) -> None:
        """Search around the current plan's edits. The answer becomes a plan of its own."""
        plan = self._desk.plans.current
        self._desk.session.ask(
            plan.content, partial(self._search, plan.name, plan.content), want="locked"
        )

    def _current_plan(self) -> dict[str, str]:
        return {self._desk.plans.current.name: self._desk.answer["plan_text"]}

    def _evaluate(self, plans: dict[str, str], done: Callable[[Run], None]) -> None:
        study = self._desk.plans.current.study
        rules = self._desk.answer["rules"]
        asked = (self._desk.session.source, rules, plans)
        # A report and then its PDF take one run.
        for run in list_runs(QgsProject.instance()):
            if self._last == (asked, run.folder) and run.folder.exists():
                done(run)
                return
        title = next(iter(plans)) if len(plans) == 1 else tr("Plans side by side")
        self._scratch = QTemporaryDir()
        command = ["bridge", "report", f"--title={title}", f"--scenario={rules}"]
        for number, (name, text) in enumerate(plans.items()):
            # The report calls each plan after its file.
            path = Path(self._scratch.path(), str(number), f"{file_name(name)}.csv")
            path.parent.mkdir()
            path.write_bytes(text.encode("utf-8"))
            command.append(f"--plan={path}")

        def note(run: Run) -> None:
            self._last = asked, run.folder
            done(run)

        self._work.solve(*command, study=study, title=title, done=note)

    def _search(self, name: str, content: Content, answer: Event) -> None:
        if answer["event"] == "error":
            self._desk.warn(answer["message"])
            return
        if answer["eased"]:
            self._desk.warn(
                " ".join(
                    [tr("Your edits pass some limits, which are eased to these:"), *answer["eased"]]
                )
            )
        title = tr("{plan}, optimised", plan=name)
        study = self._desk.plans.current.study

        def keep(run: Run) -> None:
            found = run.folder / "plans" / f"{answer['scenario']}.csv"
            if found.exists():
                optimised = starting_from(found, title)
                # So that its locks hold, and the next search keeps the same edits.
                optimised.start["edits"] = [*content.start.get("edits", []), *content.edits]
                self._desk.plans.open(study)  # the panel may have been closed in the meantime
                self._desk.plans.add(title, optimised)

        self._work.solve("run", study=Path(answer["study"]), title=title, done=keep)
