"""The what-if panel's edits, as changes to a plan."""

from dataclasses import replace
from typing import Any

from schoolloc_gis.errors import InputError
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.plan_file import check_links, read_plan
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.settings.schema import CLOSED
from schoolloc_gis.study.sites import Points

Edit = dict[str, Any]
"""What to `do` at a `site`: give it a `size`, `add` it at a `place`, let an `other` school
`receive` its students or `merge` with it, or hand it a `zone`. Sizes are types or seats."""
_LABEL = "Your edits"


def added_points(edits: list[Edit]) -> Points:
    """The sites that some edits add."""
    return {edit["site"]: tuple(edit["place"]) for edit in edits if edit["do"] == "add"}


def with_edits(plan: Plan, edits: list[Edit], study: Study, files: Files) -> Plan:
    """A plan after some edits, of which later ones win."""

    def position(id_: str, kind: str = "site") -> int:
        known = study.sites.ids if kind == "site" else study.zones.ids
        if id_ not in known:
            raise InputError(f"{_LABEL} name {id_}, which the study no longer has. Undo that edit.")
        return known.index(id_)

    for edit in edits:
        site = position(edit["site"])
        do = edit["do"]
        if do == "zone":
            zone = position(edit["zone"], "zone")
            zones = {
                own: [each for each in some if each != zone] for own, some in plan.zones.items()
            }
            zones[site] = [*zones.get(site, []), zone]
            plan = replace(plan, zones={own: some for own, some in zones.items() if some})
            continue
        named = plan.receiving.get(site, []) if plan.shares.get(site) else []
        sizes = read_plan({edit["site"]: edit.get("size", CLOSED)}, study, files).sizes
        # A receiving school that is only resized stays one.
        is_resized = sizes[site].seats and site not in {*plan.receiving, *plan.mergers, *plan.moves}
        plan = replace(plan, sizes=plan.sizes | sizes) if is_resized else plan.edited(sizes)
        if do == "receive":
            receiving = plan.receiving | {
                site: list(dict.fromkeys([*named, position(edit["other"])]))
            }
            plan = replace(
                plan,
                receiving=receiving,
                shares=plan.shares | {site: study.settings.choice.receiving_share},
            )
        elif do == "merge":
            plan = replace(plan, mergers=plan.mergers | {site: position(edit["other"])})
    check_links(plan, study, _LABEL)
    return plan
