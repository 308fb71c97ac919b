"""The what-if panel's edits, as changes to a plan."""

from dataclasses import replace
from typing import Any

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message
from schoolloc_gis.search.cases import Case
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.plan_file import check_links, read_plan
from schoolloc_gis.study.plan_levels import planned_levels
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.spans import read_span
from schoolloc_gis.study.settings.schema import CLOSED
from schoolloc_gis.study.site_options import size_today
from schoolloc_gis.study.sites import Points

Edit = dict[str, Any]
"""One thing to `do`.

At a `site`: give it a `size`, or a `step` of so many more seats; `add` it at a `place` with a size
and any `levels`; let an `other` school `receive` its students or `merge` with it; give it other
`levels`; or `zone` some `zones` to it. With no site: `lock` or `unlock` some `zones`. Sizes are
types or seats, and zones are named by the ids of their areas.

An edit that `is_made` is a part of the first plan already. It only marks what the user decided.
"""
_LABEL = Message("Your edits")


def added_points(edits: list[Edit]) -> Points:
    """The sites that some edits add."""
    return {edit["site"]: tuple(edit["place"]) for edit in edits if edit["do"] == "add"}


class Editor:
    """Applies edits to a plan, of which later ones win.

    Attributes:
        plan: The plan so far.
        sites: The sites whose size, levels or links have been edited.
        painted: By zone: the school that an edit handed it to, or -1.
        is_locked: By area: whether later edits must leave its schools as they are.
    """

    def __init__(self, plan: Plan, case: Case, files: Files) -> None:
        study = case.study
        self.plan = plan
        self.sites = set[int]()
        self.painted = np.full(len(study.zones.ids), -1)
        self.is_locked = np.zeros(len(study.areas.ids), bool)
        self._locked_to = np.full(len(study.zones.ids), -1)
        self._case = case
        self._study = study
        self._files = files
        self._site_of = {id_: site for site, id_ in enumerate(study.sites.ids)}
        self._area_of = {id_: area for area, id_ in enumerate(study.areas.ids)}

    def apply(self, edit: Edit) -> None:
        """Make one edit."""
        do = edit["do"]
        if do in ("lock", "unlock"):
            self._lock(self._areas(edit), is_locking=do == "lock")
            return
        site = _position(edit["site"], self._site_of)
        if do == "zone":
            self._paint(site, self._areas(edit), is_made=edit.get("is_made", False))
            return
        self.sites.add(site)
        if edit.get("is_made"):
            return
        if do == "levels":
            self._give_span(site, _span_of(edit["levels"], self._study))
        elif do == "receive":
            self._name_receiving(site, _position(edit["other"], self._site_of))
        elif do == "merge":
            self._merge(site, _position(edit["other"], self._site_of))
        elif "step" in edit:
            self._resize(site, max(self._seats(site) + edit["step"], 0) or CLOSED)
        else:
            self._resize(site, edit["size"])
            if edit.get("levels"):
                self._give_span(site, _span_of(edit["levels"], self._study))

    def finish(self) -> Plan:
        """The plan, once closures and openings have moved all zones but the locked ones."""
        if self.is_locked.any():
            self._hold_locked_zones()
        # A plan file cannot hand zones to a closed school, so it must name those who take them on.
        if closed := [site for site in self.plan.zones if not self._seats(site)]:
            school = self._named_schools()
            self._name_schools(np.where(np.isin(school, closed), self._zoning(), school))
        check_links(self.plan, self._study, _LABEL)
        return self.plan

    def _hold_locked_zones(self) -> None:
        """Name the schools of the locked zones, if a new school would otherwise take any."""
        is_open = np.array([self._seats(site) > 0 for site in self._site_of.values()])
        span = np.where(is_open, self.plan.spans(self._study), 0)[self._locked_to]
        is_held = (self._locked_to >= 0) & offers(span, self._study.zone_level)
        if (self._zoning() != self._locked_to)[is_held].any():
            self._name_schools(np.where(is_held, self._locked_to, self._named_schools()))

    def _name_schools(self, school: Ints) -> None:
        """Have the plan hand each zone to a school, or with -1 to none."""
        self.plan = replace(self.plan, zones=zones_by_school(school))

    def _zoning(self) -> Ints:
        """By zone: its school under the plan so far, or -1."""
        study = self._study
        plan = self.plan
        if any(size != size_today(study, site) for site, size in plan.sizes.items()) or plan.levels:
            return self._case.solve(plan).state.zoned
        named = self._named_schools()
        return named if study.zoned_site is None else np.where(named >= 0, named, study.zoned_site)

    def _lock(self, areas: Ints, *, is_locking: bool) -> None:
        is_meant = np.isin(self._study.zone_area, areas[self.is_locked[areas] != is_locking])
        self._locked_to[is_meant] = self._zoning()[is_meant] if is_locking else -1
        self.is_locked[areas] = is_locking

    def _areas(self, edit: Edit) -> Ints:
        ids = edit["zones"] if "zones" in edit else [edit["zone"]]  # older projects name one
        return np.array([_position(id_, self._area_of) for id_ in ids], np.int64)

    def _seats(self, site: int) -> float:
        return self.plan.sizes.get(site, size_today(self._study, site)).seats

    def _named_schools(self) -> Ints:
        """By zone: the school that the plan hands it to, or -1."""
        school = np.full(len(self.painted), -1)
        for site, zones in self.plan.zones.items():
            school[zones] = site
        return school

    def _paint(self, site: int, areas: Ints, *, is_made: bool) -> None:
        """Hand a school some areas, for the levels that it offers."""
        study = self._study
        if not (self._seats(site) or is_made):
            raise InputError(
                Message(
                    "{school} is closed in this plan, so it can take no zones. Choose an open "
                    "school, or open this one first.",
                    school=study.sites.names[site],
                )
            )
        is_taken = np.isin(study.zone_area, areas[~self.is_locked[areas]])
        is_taken &= offers(self.plan.spans(study)[site], study.zone_level)
        self.painted[is_taken] = site
        if not is_made:
            self._name_schools(np.where(is_taken, site, self._named_schools()))

    def _resize(self, site: int, size: str | float) -> None:
        plan = self.plan
        sizes = read_plan({self._study.sites.ids[site]: size}, self._study, self._files).sizes
        has_own_links = site in {*plan.receiving, *plan.mergers, *plan.moves}
        if sizes[site].seats and not has_own_links:
            # A receiving school that is only resized stays one.
            self.plan = replace(plan, sizes=plan.sizes | sizes)
        else:
            self.plan = plan.edited(sizes)

    def _name_receiving(self, site: int, host: int) -> None:
        """Close a school, and name one for its students. A second one joins the first."""
        named = self.plan.designated.get(site, [])
        if host in named:
            return
        self._resize(site, CLOSED)
        share = self._study.settings.choice.receiving_share
        self.plan = replace(
            self.plan,
            receiving=self.plan.receiving | {site: [*named, host]},
            shares=self.plan.shares | {site: share},
        )
        self._take_back_zones(site)

    def _merge(self, site: int, host: int) -> None:
        if self.plan.mergers.get(site) == host:
            return
        self._resize(site, CLOSED)
        self.plan = replace(self.plan, mergers=self.plan.mergers | {site: host})
        self._take_back_zones(site)
        # As in a plan file, the host takes on the levels of the school that joins it.
        span = self.plan.spans(self._study)[host] | self._study.sites.span[site]
        self._give_span(host, int(span))

    def _take_back_zones(self, site: int) -> None:
        """Let a closed school's zones follow its new link, where the first plan parted them."""
        school = self._named_schools()
        is_unedited = (self.painted < 0) & ~self.is_locked[self._study.zone_area]
        if self.plan.zones and site not in self.plan.zones:
            school[(self._study.zoned_site == site) & is_unedited] = -1
            self._name_schools(school)

    def _give_span(self, site: int, span: int) -> None:
        """Give a school other levels, for which it keeps any areas that it was handed."""
        study = self._study
        plan = self.plan
        if span == plan.spans(study)[site]:
            return
        levels = planned_levels(Plan(plan.sizes), plan.levels | {site: span}, study, _LABEL)
        school = self._named_schools()
        is_own = school == site
        is_in_own_area = np.isin(study.zone_area, study.zone_area[is_own])
        is_unlocked = ~self.is_locked[study.zone_area]
        is_offered = offers(span, study.zone_level)
        school[is_own & ~is_offered] = -1
        school[is_in_own_area & is_offered & is_unlocked] = site
        sizes = {site: size_today(study, site)} | plan.sizes
        self.plan = replace(plan, sizes=sizes, levels=levels, zones=zones_by_school(school))


def zones_by_school(school: Ints) -> dict[int, list[int]]:
    """As `Plan.zones`, from each zone's school or -1."""
    sites = np.unique(school[school >= 0]).tolist()
    return {site: np.flatnonzero(school == site).tolist() for site in sites}


def _position(id_: str, positions: dict[str, int]) -> int:
    if id_ not in positions:
        raise _unknown(id_)
    return positions[id_]


def _span_of(text: str, study: Study) -> int:
    read = read_span(text, study.levels) if study.levels.are_stated else None
    if read is None or not read.span:
        raise _unknown(text)
    return read.span


def _unknown(name: str) -> InputError:
    return InputError(
        Message(
            "Your edits name {id}, which the study no longer has. If a filter hides it, clear "
            "that. Otherwise take the edit out.",
            id=name,
        )
    )
