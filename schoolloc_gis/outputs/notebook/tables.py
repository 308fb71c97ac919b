"""The tables as which results show themselves in a notebook."""

from typing import Any

import pandas as pd

from schoolloc_gis.outputs.language import Language
from schoolloc_gis.outputs.naming import with_names
from schoolloc_gis.outputs.notebook.records import list_plans
from schoolloc_gis.outputs.store import language_of
from schoolloc_gis.outputs.web.report import page_templates
from schoolloc_gis.result import Result

_MOST_ROWS = 20


def result_html(result: Result) -> str:
    """A row for each plan, and what a reader must know before trusting the figures."""
    say = language_of(result)
    result = with_names(result, say)
    return str(_macros(say).plan_table(result, list_plans(result)))


def rows_html(rows: pd.DataFrame | list[dict[str, Any]], notes: list[str]) -> str:
    """The first and last rows of a table, under some notes."""
    table = pd.DataFrame(rows)
    written = ""
    if not table.empty:
        written = table.to_html(index=False, border=0, max_rows=_MOST_ROWS, na_rep="")
    return str(_macros(Language("en")).noted_table(written, notes))


def _macros(say: Language) -> Any:
    return page_templates(say).get_template("notebook.html").module
