"""The column `levels` of a plan: the span that each school has under it."""

from pathlib import Path

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.levels import Levels
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.plan import Plan
from schoolloc_gis.study.readers.files import Files
from schoolloc_gis.study.readers.given import open_given
from schoolloc_gis.study.readers.spans import read_span
from schoolloc_gis.study.readers.table import Table
from schoolloc_gis.study.site_levels import UNSTATED, read_spans

_ROLES = (
    "id", "type", "capacity", "levels", "year", "receiving", "receiving_share", "merge_into",
    "move_to", "takes_zones", "new_lon", "new_lat",
)  # fmt: skip


def open_plan(plan: Path, files: Files) -> Table:
    """A plan's file, read with any options after its name."""
    return open_given(plan, "--plan", files, _ROLES)


def spans_in(plan: Path, levels: Levels) -> list[int]:
    """The spans that a plan file mentions. Its faults are left for when it is read in full."""
    if not levels.is_by_grade:
        return []
    table = open_plan(plan, Files(Path(), Findings()))
    column = table.find(["levels"])
    texts = set(table.text(column)) if column else ()
    return [read.span for text in texts if (read := read_span(text, levels))]


def stated_spans(table: Table, study: Study, findings: Findings) -> Ints:
    """By row of a plan: the span that it states, or `UNSTATED`.

    Args:
        table: The plan's rows.
        study: Has the levels. If it has none, a column of them gets a warning.
        findings: Receives any warning, and what is assumed.
    """
    if study.levels.are_stated:
        has_rolls = not np.isnan(study.sites.level_rolls).all()
        return read_spans(table, None, study.levels, findings, may_skip=has_rolls)
    column = table.find(["levels"])
    if column and not table.is_blank(column).all():
        findings.warn(
            "plan_levels_unused",
            "{file} gives levels, but the study has none, so any student may attend any school. "
            "Add [levels], or [schools] grades.",
            file=table.label,
        )
    return np.full(len(table), UNSTATED)


def planned_levels(plan: Plan, stated: dict[int, int], study: Study, label: str) -> dict[int, int]:
    """By site: its span under a plan, where it is open and that differs from today's.

    Unless its span is stated, a school that others merge into adds their levels to its own.

    Args:
        plan: Gives the closures and mergers.
        stated: By site: the span in its row of the plan, or `UNSTATED`.
        study: Has today's spans.
        label: What messages call the plan.
    """
    own = study.sites.span
    spans: dict[int, int] = {}
    for site, host in plan.mergers.items():
        span_today = own[host] if study.sites.today[host] > 0 else 0
        spans[host] = int(spans.get(host, span_today) | own[site])
    spans |= {site: span for site, span in stated.items() if span != UNSTATED}
    is_closed = {site: size.seats == 0 for site, size in plan.sizes.items()}
    spans = {
        site: span
        for site, span in spans.items()
        if span != own[site] and not is_closed.get(site, study.sites.today[site] == 0)
    }
    if cutting := [site for site, span in spans.items() if study.levels.cuts_a_band(span)]:
        raise InputError(
            Message(
                "{file}: the study was prepared without the spans of {ids}. Add them to a "
                "scenario's spans.",
                file=label,
                ids=listing(study.sites.ids[site] for site in cutting),
            )
        )
    return spans
