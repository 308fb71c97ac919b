"""Finding today's schools in what a file of boundaries calls them."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from schoolloc_gis.arrays import Ints
from schoolloc_gis.study.model import Sites
from schoolloc_gis.study.readers.identity import positions_among
from schoolloc_gis.study.readers.text import fold

_ALWAYS_APART = re.compile(r"[;|\n]")
# These stand within names too.
_MAYBE_APART = re.compile(r"(,? (?:and|or|y|o|et|ou|e) |[,/&+])", re.IGNORECASE)


class SchoolNames:
    """Today's schools by id, and by any name that only one site has."""

    def __init__(self, sites: Sites) -> None:
        self._sites = sites
        names = list(map(fold, sites.names))
        times = Counter(names)
        self._by_name = {name: site for site, name in enumerate(names) if times[name] == 1}

    def find(self, written: list[str]) -> Ints:
        """Each text's site, or -1."""
        site = positions_among(pd.Series(written, dtype=object), self._sites.ids)
        by_name = [self._by_name.get(fold(text), -1) for text in written]
        site = np.where(site < 0, by_name, site).astype(np.int64)
        return np.where((site >= 0) & (self._sites.today[site] > 0), site, -1)

    def listed_in(self, cells: list[str]) -> dict[str, list[str]]:
        """By cell: the schools that it lists, or else the cell itself."""
        listed = {cell: [cell] for cell in cells}
        for cell, site in zip(cells, self.find(cells), strict=True):
            if site < 0 and (_ALWAYS_APART.search(cell) or _MAYBE_APART.search(cell)):
                listed[cell] = self._split(cell)
        return listed

    def _split(self, cell: str) -> list[str]:
        parts = filter(None, map(str.strip, _ALWAYS_APART.split(cell)))
        return [name for part in parts for name in self._all_known(part) or [part]] or [cell]

    def _all_known(self, text: str) -> list[str]:
        """The text as a list of today's schools and nothing else, the longest names first."""
        words = _MAYBE_APART.split(text)
        names = []
        while words:
            tried = ["".join(words[:end]).strip() for end in range(1, len(words) + 1, 2)]
            known = np.flatnonzero(self.find(tried) >= 0)
            if not len(known):
                return []
            names.append(tried[known[-1]])
            words = words[2 * known[-1] + 2 :]
        return names
