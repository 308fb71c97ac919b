"""A table's column of years."""

import numpy as np

from schoolloc_gis.arrays import Ints
from schoolloc_gis.errors import InputError
from schoolloc_gis.study.readers import column_names
from schoolloc_gis.study.readers.table import Table


def read_years(table: Table, blank: int | None = None) -> Ints:
    """Each row's year. A school year such as 2026-27, or a date, counts as the one it starts in."""
    if not (column := table.find(column_names.YEAR)):
        raise InputError(f"{table.label}: there is no column 'year'. Add it.")
    found = table.text(column).str.extract(r"^((?:19|20|21)\d\d)(?:$|[\s/\u2013-]|\.0$)")[0]
    years = found.astype(float).to_numpy().copy()
    if blank is not None:
        years[table.is_blank(column)] = blank
    if (bad := np.isnan(years)).any():
        raise table.fault(column, bad, "needs years such as 2026", "Correct the file.")
    return years.astype(np.int64)
