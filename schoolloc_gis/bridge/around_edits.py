"""The study that "Optimise the rest" runs: one scenario, which keeps all of a user's edits."""

from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from schoolloc_gis.analysis.summary import summarise
from schoolloc_gis.arrays import Bools, Ints
from schoolloc_gis.bridge.easing import eased_rules
from schoolloc_gis.bridge.edits import Editor, zones_by_school
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import listing
from schoolloc_gis.messages import Message
from schoolloc_gis.outputs import store
from schoolloc_gis.outputs.language import EDITED, Language
from schoolloc_gis.outputs.safe_folder import replacing_file
from schoolloc_gis.pipeline.kept_files import locked_changes
from schoolloc_gis.search.around_links import with_room
from schoolloc_gis.search.cases import Case, Outcome
from schoolloc_gis.search.horizon import Horizon
from schoolloc_gis.search.problem import zoning
from schoolloc_gis.search.problem.rules import RULES
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.plan_file import describe_links
from schoolloc_gis.study.readers.study_file import format_settings
from schoolloc_gis.study.settings.schema import Scenario
from schoolloc_gis.study.site_options import size_today


def write_study_around(
    editor: Editor, horizon: Horizon, name: str, content: dict[str, Any], beside: Path
) -> tuple[Path, dict[str, Any]]:
    """Write a study file, and the plan file that its scenario keeps.

    Args:
        editor: Has made the edits.
        horizon: The scenario to search under.
        name: That scenario's name.
        content: The settings of the user's study, as they wrote them.
        beside: That study's file.

    Returns:
        The new study file, and each limit that had to be eased.
    """
    case = horizon.cases[-1]
    study = case.study
    rules = case.scenario
    kept = _edited_part(editor, case)
    if locked := locked_changes(kept, study, Scenario()):
        raise InputError(
            Message(
                "These schools are locked, so no search may change them: {locked}. Undo those "
                "edits, or unlock them.",
                locked=listing(locked),
            )
        )
    outcomes = horizon.solve(kept)
    # The limits must also hold once full schools have grown, and as the search sees the plan.
    roomy = with_room(horizon, kept, held=editor.sites)
    others = (roomy, _without_followers(kept), _without_followers(roomy))
    eased = eased_rules([*outcomes, *(own for plan in others for own in horizon.solve(plan))])
    own = rules.model_dump(exclude_defaults=True, exclude={"safeguards"})
    notes = [f"{key} is eased from {own.get(key)} to {value}." for key, value in eased.items()]
    own = {key: value for key, value in (own | eased).items() if value is not None}
    edited = {study.sites.ids[site] for site in kept.sizes}
    own["locked"] = [id_ for id_ in rules.locked if id_ not in edited]

    names = (beside.with_name(f"{beside.stem}_edited_{n}.toml") for n in count(1))
    path = next(each for each in names if not (each.exists() or each.with_suffix(".csv").exists()))
    if case.is_for_reach:
        own["allowed_types"] = rules.allowed_types | _only_sizes(kept, study)
    else:
        own["keep"] = path.with_suffix(".csv").name
        _write_kept(outcomes[-1], path.with_suffix(".csv"))
    content = content | {"scenarios": {name + EDITED: own}}
    if points := study.settings.candidates.points:
        content["candidates"] = content.get("candidates", {}) | {"points": points}
    heading = " ".join(["This scenario keeps the edits that were made by hand.", *notes])
    with replacing_file(path) as draft:
        draft.write_text(format_settings(content, heading), encoding="utf-8")
    return path, eased


def describe_eased(eased: dict[str, Any], say: Language) -> list[str]:
    """The new limits, in words."""
    sentences = [
        rule.describe(say, eased[rule.key])
        for rule in RULES
        if rule.describe and eased.get(rule.key)
    ]
    if "protect_rolls" in eased:
        sentences.append(say("A school may be cut below its roll."))
    return sentences


def _without_followers(plan: Plan) -> Plan:
    """The plan as a search sees it, in which nobody follows to a receiving school."""
    closed = [site for site, size in plan.sizes.items() if size.seats == 0]
    nobody: dict[int, list[int]] = {site: [] for site in closed}
    return replace(plan, receiving=nobody, shares=dict.fromkeys(closed, 0.0))


def _edited_part(editor: Editor, case: Case) -> Plan:
    """What the user decided, without the rest of any plan that they started from."""
    study = case.study
    plan = editor.plan
    decided = editor.sites | case.kept.sizes.keys()

    def of_sites(by_site: dict[int, Any], sites: set[int]) -> dict[int, Any]:
        return {site: value for site, value in by_site.items() if site in sites}

    links = Plan(
        receiving=of_sites(plan.designated, decided),
        shares=of_sites(plan.shares, decided & plan.designated.keys()),
        mergers=of_sites(plan.mergers, decided),
        zones=zones_by_school(_pinned_schools(editor, case)),
    )
    # A host that only the first plan opens, or gives its levels, must have those here too.
    decided |= {site for site in links.hosts if not study.sites.today[site] or site in plan.levels}
    sizes = {site: plan.sizes.get(site, size_today(study, site)) for site in decided}
    return replace(links, sizes=sizes, levels=of_sites(plan.levels, decided))


def _pinned_schools(editor: Editor, case: Case) -> Ints:
    """By zone: the school that it must keep, or -1."""
    study = case.study
    if study.zoned_site is None:
        return editor.painted
    zoned = case.solve(editor.plan).state.zoned
    is_pinned = (editor.painted == zoned) | editor.is_locked[study.zone_area]
    for zones in case.kept.zones.values():
        is_pinned[zones] = True
    return np.where(_with_joining_zones(study, zoned, is_pinned), zoned, -1)


def _with_joining_zones(study: Study, zoned: Ints, is_pinned: Bools) -> Bools:
    """The pinned zones, and those without which they would leave a boundary in pieces.

    Zones that were painted on an optimised plan may lie far from their school's boundary today.
    """
    today = np.asarray(study.zoned_site)
    most = np.maximum(zoning.count_pieces(study, zoned), zoning.count_pieces(study, today))
    while True:
        pieces = zoning.count_pieces(study, np.where(is_pinned, zoned, today))
        torn = np.flatnonzero((pieces > np.maximum(most, 1)).any(axis=1))
        is_joining = (zoned != today) & (np.isin(zoned, torn) | np.isin(today, torn))
        if not (is_joining & ~is_pinned).any():
            return is_pinned
        is_pinned = is_pinned | is_joining


def _only_sizes(kept: Plan, study: Study) -> dict[str, list[str]]:
    """A kept plan as `allowed_types`, which is all that the search for reach can hold."""
    if kept.has_links or kept.levels:
        raise InputError(
            Message(
                "The search for reach can keep only new sites, closures and sizes. Undo your other "
                "edits, or choose the rules of another scenario."
            )
        )
    by_seats = study.settings.schools.classroom
    return {
        study.sites.ids[site]: [
            f"{size.seats:.12g}" if by_seats and size.seats else study.type_names[size.type]
        ]
        for site, size in kept.sizes.items()
    }


def _write_kept(outcome: Outcome, path: Path) -> None:
    """A plan file with rows for only the sites that a plan names, which leaves the rest free."""
    study = outcome.study
    named = [study.sites.ids[site] for site in sorted({*outcome.plan.sizes, *outcome.plan.zones})]
    schools = summarise(outcome)["schools"]
    links = describe_links(outcome.plan, study).get("links")
    store.write_plan({id_: schools[id_] for id_ in named}, path, links)
