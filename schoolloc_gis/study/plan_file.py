"""Reading a plan: a table of `id` with `type` or `capacity`. Sites left out stay as they are."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Joined, Message
from schoolloc_gis.study.levels import offers
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.plan_checks import check_links
from schoolloc_gis.study.plan_description import PLACE_COLUMNS, describe_links
from schoolloc_gis.study.plan_levels import open_plan, planned_levels, stated_spans
from schoolloc_gis.study.plan_sizes import read_sizes
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.identity import find_ids, identified, refuse_repeats
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.readers.text import words_of
from schoolloc_gis.study.readers.years import read_years
from schoolloc_gis.study.site_options import size_today

__all__ = ["check_links", "describe_links", "new_sites", "read_plan", "words_in"]

_LINKS = ("receiving", "merge_into", "move_to")
_COLUMNS = (
    column_names.SITE_ID,
    column_names.TYPE,
    column_names.CAPACITY,
    column_names.YEAR,
    *((name,) for name in (*_LINKS, *PLACE_COLUMNS, "receiving_share", "takes_zones", "levels")),
)
_LIKENESS = 0.75  # two letters swapped in a name of four


def read_plan(plan: Path | Mapping[str, str | float], study: Study, files: Files) -> Plan:
    """Read and check a plan.

    A type alone means the seats of that type, or the school's own if it has that type today.

    Args:
        plan: A file, with any options after its name. Or else, by id: a type or a number of seats.
        study: Has the sites and zones that the plan names.
        files: Opens the study's files, and collects what is found in them.
    """
    if isinstance(plan, Mapping):
        rows = [(i, v, "") if isinstance(v, str) else (i, "", v) for i, v in plan.items()]
        frame = pd.DataFrame(rows, columns=["id", "type", "capacity"], dtype=object)
        table = Table(frame, Message("the plan"), Message("the plan"))
    else:
        table = open_plan(plan, files)
    misspelt = _misspelt_columns(table)
    id_column = table.find(column_names.SITE_ID)
    if not id_column or not table.find(
        [*column_names.TYPE, *column_names.CAPACITY, *_LINKS, "takes_zones", "levels"]
    ):
        raise _lacks_columns(table, misspelt, study)
    for column, name in misspelt.items():
        files.findings.warn(
            "plan_column_misspelt",
            "{file}: the column '{column}' is not read. If you meant '{likely}', rename it.",
            file=table.label,
            column=column,
            likely=name,
        )
    if not len(table):
        return Plan()
    table = identified(table, id_column, (), files.findings, may_repeat=True)
    table = _without_unplaced(table, study, files.findings)
    is_repeated = table.text(id_column).duplicated(keep=False).to_numpy()
    refuse_repeats(
        table, is_repeated, Message("A site changes only once, so keep one row for each.")
    )
    sites = find_ids(table.text(id_column), study.sites.ids, table.label, "site")
    spans = stated_spans(table, study, files.findings)
    receiving, mergers, moves = (_links(table, name, sites, study) for name in _LINKS)
    read = Plan(
        receiving=receiving,
        shares=_shares(table, sites, receiving, study, files),
        mergers={site: others[0] for site, others in mergers.items()},
        moves={site: others[0] for site, others in moves.items()},
        zones=_links(table, "takes_zones", sites, study),
    )
    read = replace(read, sizes=read_sizes(table, sites, read, study, files.findings))
    read = replace(read, years=_years(table, sites, study, files))
    read = _with_levels(read, dict(zip(sites.tolist(), spans.tolist(), strict=True)), study, table)
    for year in sorted(set(read.years.values()))[:-1]:
        check_links(
            read.in_year(year), study, Message("{file}, in {year}", file=table.label, year=year)
        )
    check_links(read, study, table.label)
    return read


def new_sites(plan: Path) -> dict[str, tuple[float, float]]:
    """The sites that a plan file brings with it, by their longitude and latitude."""
    table = open_plan(plan, Files(Path(), Findings()))
    columns = [
        table.find(names) for names in (column_names.SITE_ID, PLACE_COLUMNS[:1], PLACE_COLUMNS[1:])
    ]
    if not all(columns):
        return {}
    table = table.rows(~table.is_blank(str(columns[1])))
    places = (
        table.numbers(str(each), negative_ok=True, likely=".,").tolist() for each in columns[1:]
    )
    return dict(zip(table.text(str(columns[0])), zip(*places, strict=True), strict=True))


def words_in(plan: Path) -> set[str]:
    """All that a plan file's cells hold, which includes the id of every site that it names."""
    table = open_plan(plan, Files(Path(), Findings()))
    cells = {cell for column in table.columns for cell in table.text(column)}
    return cells | {word.strip() for cell in cells for word in cell.split(";")}


def _without_unplaced(table: Table, study: Study, findings: Findings) -> Table:
    """A plan without the rows of schools that the study left out, as for no coordinates."""
    ids = table.text(str(table.id_column))
    is_unplaced = (ids.isin(study.unplaced_ids) & ~ids.isin(study.sites.ids)).to_numpy()
    if is_unplaced.any():
        findings.warn(
            "plan_rows_unplaced",
            "{file}: these schools were left out of the study, so what the plan does to them is "
            "not counted: {ids}.",
            file=table.label,
            ids=listing(ids[is_unplaced].unique()),
        )
    return table.rows(~is_unplaced)


def _with_levels(plan: Plan, stated: dict[int, int], study: Study, table: Table) -> Plan:
    """The plan with its spans, and with each area that it hands on as the zones of its levels."""
    if not study.levels.are_stated:
        return plan
    levels = planned_levels(plan, stated, study, table.label)
    kept = {site: size_today(study, site) for site in levels}
    years = {
        host: plan.years[site]
        for site, host in sorted(plan.mergers.items(), key=lambda link: -plan.years.get(link[0], 0))
        if site in plan.years and host in levels and host not in plan.sizes
    }
    plan = replace(plan, sizes=kept | plan.sizes, levels=levels, years=years | plan.years)
    spans = plan.spans(study)
    zones = {}
    for site, areas in plan.zones.items():
        # Past the areas come the zones of single levels.
        is_named = np.isin(len(study.areas.ids) + np.arange(len(study.zones.ids)), areas)
        is_named |= np.isin(study.zone_area, areas)
        is_taken = is_named & offers(spans[site], study.zone_level)
        zones[site] = np.flatnonzero(is_taken).tolist()
    return replace(plan, zones=zones)


def _lacks_columns(table: Table, misspelt: dict[str, str], study: Study) -> InputError:
    """The error for a table that is no plan. `misspelt` is from `_misspelt_columns`."""
    remedy = table.remedy(Message("name them"), "id=COLUMN|capacity=COLUMN")
    sentences = [
        Message(
            "{file}: a plan needs the columns id and type, or id and capacity. Add them{remedy}.",
            file=table.label,
            remedy=remedy,
        )
    ]
    if study.levels.are_stated:
        sentences.append(Message("Spans go in a column called levels."))
    for column, name in misspelt.items():
        sentences.append(Message("Is '{column}' meant as '{name}'?", column=column, name=name))
    return InputError(Joined(" ", sentences))


def _misspelt_columns(table: Table) -> dict[str, str]:
    """Each unread column that is like one which the plan lacks, with the name of that one."""
    read = [table.find(names) for names in _COLUMNS]
    lacking = [names[0] for names, column in zip(_COLUMNS, read, strict=True) if not column]
    return {
        column: likely[0]
        for column in table.columns
        if column not in read
        and (likely := get_close_matches(words_of(column), lacking, 1, _LIKENESS))
    }


def _years(table: Table, sites: Ints, study: Study, files: Files) -> dict[int, int]:
    """By site: the year of its change. It is empty if the plan or the study has no years."""
    column = table.find(column_names.YEAR)
    if not column and study.years:
        files.findings.warn(
            "plan_without_years",
            "{file} has no column 'year', so all its changes are made in {year}.",
            file=table.label,
            year=str(study.years.planned[0]),
        )
    if not column or table.is_blank(column).all():
        return {}
    if study.years is None:
        files.findings.warn(
            "plan_years_unused",
            "{file} gives years, but the study has no [years], so all its changes count at once.",
            file=table.label,
        )
        return {}
    first = study.years.planned[0]
    last = study.years.planned[-1]
    years = read_years(table, first)
    if (is_outside := (years < first) | (years > last)).any():
        raise table.fault(
            column,
            is_outside,
            Message("needs years from {first} to {last}", first=first, last=last),
            Message("Correct the plan."),
        )
    return dict(zip(sites.tolist(), years.tolist(), strict=True))


def _links(table: Table, name: str, sites: Ints, study: Study) -> dict[int, list[int]]:
    """By site: the sites or zones that its row lists in the column `name`, if it lists any."""
    kind = "zone" if name == "takes_zones" else "site"
    among = study.sites.ids
    if kind == "zone":
        among = study.areas.ids + (study.zones.ids if study.levels.are_stated else [])
    if not (column := table.find([name])):
        return {}
    texts = table.filled_text(column)
    known = set(among)
    listed = [
        [text] if text in known else [*filter(None, map(str.strip, text.split(";")))]
        for text in texts
    ]
    if name in _LINKS[1:] and (several := np.array([len(ids) > 1 for ids in listed])).any():
        raise table.fault(column, several, Message("needs one id in a row"), Message("Keep one."))
    has_commas = np.array([any("," in id_ and id_ not in known for id_ in ids) for ids in listed])
    if has_commas.any():
        raise table.fault(
            column, has_commas, Message("needs ids separated by ;"), Message("Replace the commas.")
        )
    label = Message("{file}, column {column}", file=table.label, column=column)
    return {
        int(site): find_ids(
            pd.Series(list(dict.fromkeys(ids)), dtype=object), among, label, kind
        ).tolist()
        for site, ids in zip(sites, listed, strict=True)
        if ids
    }


def _shares(
    table: Table, sites: Ints, receiving: dict[int, list[int]], study: Study, files: Files
) -> dict[int, float]:
    """By closed school: the share of its students who follow to its receiving schools."""
    shares = np.full(len(table), np.nan)
    has_receiving = np.isin(sites, list(receiving))
    if column := table.find(["receiving_share"]):
        shares = table.numbers(column, blank_ok=True, likely=".,")
        if (shares > 1).any():
            raise table.fault(
                column, shares > 1, Message("needs shares from 0 to 1"), Message("Divide by 100.")
            )
    if (has_receiving & (shares == 0)).any():
        files.findings.warn(
            "receiving_only_proposed",
            "{file}: receiving schools with a receiving_share of 0 are only proposed, and nobody "
            "is sent to them. Clear that column to designate them.",
            file=table.label,
        )
    choice = study.settings.choice
    lacks_share = has_receiving & np.isnan(shares)
    if lacks_share.any() and "receiving_share" not in choice.model_fields_set:
        files.findings.assume(
            "receiving_share",
            "{share:.0%} of a closed school's students follow to its receiving schools while these "
            "have room, as in Chicago in 2013. [choice] receiving_share changes that.",
            share=choice.receiving_share,
        )
    shares = np.where(np.isnan(shares), choice.receiving_share, shares)
    return {
        int(site): float(share)
        for site, share in zip(sites[has_receiving], shares[has_receiving], strict=True)
    }
