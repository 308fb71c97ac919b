"""The spans that the what-if panel can give to a school."""

from collections.abc import Iterable
from itertools import combinations_with_replacement

import numpy as np

from schoolloc_gis.study.level_settings import spans_of
from schoolloc_gis.study.model import Study

_FEW_BANDS = 5  # every run of more would make too long a list


def span_choices(study: Study, planned: Iterable[int]) -> list[tuple[str, str]]:
    """Each span as a plan file gives it and as people say it, the lowest first.

    They are those of today, of the scenarios and of a plan. With few bands, any run of those too.
    """
    levels = study.levels
    if not levels.are_stated:
        return []
    spans = {*study.sites.span.tolist(), *planned}
    for scenario in study.settings.scenarios.values():
        spans.update(spans_of(scenario, levels))
    if len(levels.bands) <= _FEW_BANDS:
        for lowest, highest in combinations_with_replacement(levels.bands, 2):
            spans.add(int(levels.span_of((levels.band >= lowest) & (levels.band <= highest))))
    in_order = sorted(spans - {0}, key=lambda span: np.flatnonzero(levels.within(span)).tolist())
    return [(levels.text(span), levels.label(span)) for span in in_order]
