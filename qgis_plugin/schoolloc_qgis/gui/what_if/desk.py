"""What the parts of what if share: the plans, the engine's last answer, and the map."""

from __future__ import annotations

from functools import partial
from html import escape
from typing import Any

from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...words import tr
from ..live_engine import Event
from .hand_plan import Content, HandPlan
from .map import WhatIfMap
from .map_tool import StrokeTool
from .plans import Plans
from .session import Session


class Desk(QObject):
    """Has the current plan scored whenever it changes.

    Attributes:
        iface: QGIS.
        plans: The hand-made plans.
        session: The engine.
        map: The layers.
        tool: The map tool.
        answer: The last answer for the current plan, or {} if it cannot be scored.
        school: The id of the chosen school.
        view: Which level's boundaries are drawn, or -1 for the map of gains and losses.
    """

    answered = pyqtSignal()
    failed = pyqtSignal(str)
    school_chosen = pyqtSignal()

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self.iface = iface
        self.plans = Plans()
        self.session = Session()
        self.map = WhatIfMap()
        self.tool = StrokeTool(iface.mapCanvas())
        self.answer: Event = {}
        self.school: str | None = None
        self.view = 0
        self._scored: Content | None = None
        self.plans.changed.connect(self.score)
        self.plans.warned.connect(self.warn)

    @property
    def is_up_to_date(self) -> bool:
        """Whether `answer` is that of the current plan as it now is."""
        return bool(self.answer) and self._scored is self.plans.current.content

    def site(self, id_: str | None) -> Event:
        """What the last answer says of a site, or {} if it has none of that id."""
        return next((site for site in self.answer.get("sites", []) if site["id"] == id_), {})

    def score(self) -> None:
        """Have the current plan scored and drawn."""
        plan = self.plans.current
        self.session.ask(plan.content, partial(self._take, plan, plan.content), view=self.view)

    def choose_school(self, id_: str | None) -> None:
        """Choose the school that edits apply to, and show the boundaries of its level."""
        self.school = id_
        maps = self.site(id_).get("maps")
        if maps and self.view >= 0 and self.view not in maps:
            self.show_view(maps[0])
        self.map.highlight(id_)
        self.school_chosen.emit()

    def show_view(self, view: int) -> None:
        """Draw another level's boundaries, or with -1 the gains and losses."""
        self.view = view
        self.score()

    def warn(self, message: str) -> None:
        """Tell the user in the message bar what was not done, and why."""
        self.iface.messageBar().pushWarning(tr("School Location"), escape(message))

    def tell(self, message: str) -> None:
        """As `warn`, for good news."""
        self.iface.messageBar().pushSuccess(tr("School Location"), escape(message))

    def _take(self, plan: HandPlan, content: Content, event: Event) -> None:
        if plan is not self.plans.current:
            return
        if event["event"] != "error":
            self.answer = event
            self._scored = content
            self.answered.emit()
        elif content is not plan.content:
            return  # a later change is yet to be scored
        elif (
            plan.can_undo and content._replace(edits=content.edits[:-1]) == self._scored != content
        ):
            # The last edit is to blame, and would stand in the way of all that follow.
            self.warn(event["message"])
            self.plans.undo(for_good=True)
        else:
            self.answer = {}
            self.failed.emit(event["message"])
