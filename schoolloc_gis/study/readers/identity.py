"""The ids and names of a table's rows."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Bools, Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.findings import Findings, listing
from schoolloc_gis.messages import Message
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.table import ROW_NUMBER, Table
from schoolloc_gis.study.readers.text import fold, printable

_ID_WRAPPING = re.compile(r"^'|^\d{3}[\dA-Z]{2,4}US(?=\d)|(?<=\d)\.0$")
_TOTALS = ("total", "totals", "totales", "grand_total", "total_general", "sum", "suma")
# These are whole phrases, because other languages inflect "no" to suit the noun.
_NONE_OF_KIND = {
    "zone": Message("no zone"),
    "site": Message("no site"),
    "school or zone": Message("no school or zone"),
}


def identified(
    table: Table,
    named: str | None,
    usual_names: Sequence[str],
    findings: Findings,
    *,
    may_repeat: bool = False,
) -> Table:
    """The table with a checked id column, sorted by it so that row order changes nothing.

    Args:
        table: Any table with rows. With no id column, they are numbered from 1.
        named: The id column that the user named, if any.
        usual_names: What to look for if they named none.
        findings: Receives any warning, and what is assumed.
        may_repeat: Whether to let ids repeat. The caller must then check the rows that it keeps.
    """
    if not len(table):
        raise InputError(
            Message(
                "{file}: has no rows. Check that it is the right file and layer.", file=table.label
            )
        )
    column = table.choose(named, "id", usual_names)
    if column is None:
        findings.assume(
            "rows_numbered",
            "{file} has no id column, so its rows are numbered from 1.",
            file=table.label,
        )
        column = ROW_NUMBER
        table = replace(
            table, frame=table.frame.assign(**{column: table.frame.index - table.first_row + 1})
        )
    ids = table.text(column)
    if (blank := (ids == "").to_numpy()).any():
        raise table.fault(column, blank, Message("needs an id in every row"), _id_remedy(table))
    if (totals := ids.map(fold).isin(_TOTALS).to_numpy()).any():
        raise table.fault(
            column,
            totals,
            Message("has a row of totals"),
            Message("Delete it, or it would count twice."),
        )
    table = replace(table, id_column=column).rows(np.argsort(ids.to_numpy(), kind="stable"))
    if not may_repeat:
        check_unique(table)
    return table


def check_unique(table: Table) -> None:
    """Refuse an identified table in which an id is repeated."""
    is_repeated = table.text(str(table.id_column)).duplicated(keep=False).to_numpy()
    refuse_repeats(table, is_repeated, _id_remedy(table))


def _id_remedy(table: Table) -> str:
    remedy = table.remedy(Message("name another column"), "id=COLUMN", 'id = "..."')
    return Message("Give each row its own id{remedy}.", remedy=remedy)


def refuse_repeats(table: Table, repeated: Bools, remedy: str) -> None:
    """Refuse rows whose id is repeated. The message names them by their row numbers.

    Args:
        table: An identified table.
        repeated: By row: whether to refuse it.
        remedy: A sentence that says what to do.
    """
    if repeated.any():
        raise replace(table, id_column=None).fault(
            str(table.id_column), repeated, Message("holds ids more than once"), remedy
        )


def bare_id(id_: str) -> str:
    """An id without what files add: a census prefix, `.0`, or our own guard against formulas."""
    # macOS writes an accent apart from its letter.
    return _ID_WRAPPING.sub("", unicodedata.normalize("NFC", id_))


def ids_of(table: Table) -> list[str]:
    """The ids of an identified table."""
    return table.text(str(table.id_column)).tolist()


def names_of(table: Table, named: str | None) -> list[str]:
    """The names of an identified table's rows, with the id where there is no name."""
    column = table.choose(named, "name", column_names.NAME)
    names = table.text(column or str(table.id_column))
    return [printable(name or id_) for name, id_ in zip(names, ids_of(table), strict=True)]


def positions_among(written: pd.Series, known: list[str]) -> Ints:
    """The position among the known ids of each id that another file mentions, or -1."""
    index = pd.Index(known, dtype=object)
    found = index.get_indexer(written)
    if (found < 0).any():
        bare = pd.Index(list(map(bare_id, known)), dtype=object)
        places = np.append(np.flatnonzero(~bare.duplicated(keep=False)), -1)
        codes, strangers = pd.factorize(written[found < 0])
        # Only bare ids that are unique can match. A miss is -1, which picks the -1 at the end.
        matches = bare[places[:-1]].get_indexer(list(map(bare_id, strangers)))
        found[found < 0] = places[matches][codes]
    return found


def find_ids(written: pd.Series, known: list[str], label: str, kind: str) -> Ints:
    """The position of each id that another file mentions. An unknown one is an error.

    Args:
        written: The ids as that file has them.
        known: The study's own ids.
        label: What messages call the file.
        kind: What they are ids of: "zone", "site" or "school or zone".
    """
    found = positions_among(written, known)
    if (found < 0).any():
        raise InputError(unmatched_ids(label, sorted(set(written[found < 0])), known, kind))
    return found


def lost_zeros(strangers: Iterable[str], known: Sequence[str]) -> int:
    """How many of some unknown ids differ from a known one only in leading zeros."""
    bare = {id_.lstrip("0") for id_ in known}
    return sum(id_.lstrip("0") in bare for id_ in strangers)


def unmatched_ids(label: str, strangers: Sequence[str], known: Sequence[str], kind: str) -> str:
    """The message for ids that match nothing, with the likely cause.

    Args:
        label: What messages call the file.
        strangers: The ids that match nothing.
        known: Those that they should be among.
        kind: What those are ids of: "zone", "site", "school or zone", or else a `Message`.
    """
    remedy = Message(
        "Correct them, or leave those rows out. Known ids: {known}.", known=listing(known, 5)
    )
    if lost_zeros(strangers, known) == len(strangers):
        remedy = Message(
            "They differ only in leading zeros, which spreadsheets drop: save ids as text."
        )
    return Message(
        "{file}: {none} has the id {strangers}. {remedy}",
        file=label,
        none=_NONE_OF_KIND.get(kind) or Message("no {kind}", kind=kind),
        strangers=listing(map(repr, strangers)),
        remedy=remedy,
    )
