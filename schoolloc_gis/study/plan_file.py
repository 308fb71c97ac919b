"""Reading a plan: a table of `id, type`, in which sites left out stay as they are."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from schoolloc_gis.errors import InputError
from schoolloc_gis.study import column_names
from schoolloc_gis.study.files import Files
from schoolloc_gis.study.identity import find_ids, identified
from schoolloc_gis.study.input_settings import TableSource
from schoolloc_gis.study.model import Study
from schoolloc_gis.study.table import Table


def read_plan(plan: Path | Mapping[str, str], study: Study, files: Files) -> dict[int, int]:
    """The type that a plan gives each site it mentions, both as positions."""
    if isinstance(plan, Mapping):
        frame = pd.DataFrame({"id": list(plan), "type": list(plan.values())}, dtype=object)
        table = Table(frame, "the plan", "the plan")
    else:
        table = files.open(TableSource(path=str(plan.resolve())), "--plan")
    id_column, type_column = table.find(column_names.SITE_ID), table.find(column_names.TYPE)
    if not id_column or not type_column:
        raise InputError(f"{table.label}: a plan needs the columns id and type. Add them.")
    if not len(table):
        return {}
    table = identified(table, id_column, (), files.findings)
    codes = study.settings.schools.type_codes
    types = table.categories(type_column, study.type_names, codes, "Correct the plan.")
    if (types < 0).any():
        raise table.fault(type_column, types < 0, "needs a type", "Fill it in, or delete the row.")
    sites = find_ids(table.text(id_column), study.sites.ids, table.label, "site")
    return dict(zip(sites.tolist(), types.tolist(), strict=True))
