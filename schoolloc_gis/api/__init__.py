"""The public functions. Each command of `schoolloc` calls one of them.

The name of a table that is no part of a study may be followed by options, as docs/data.md lists.

Heavy packages are imported inside the functions, so that help and mistakes in a study file are
quick.
"""

from schoolloc_gis.api.evidence import backtest, calibrate, forecast
from schoolloc_gis.api.plans import batch, demo, evaluate, run, tradeoff
from schoolloc_gis.api.results import read_result, report
from schoolloc_gis.api.studies import check, generate, init, matrix

__all__ = [
    "backtest",
    "batch",
    "calibrate",
    "check",
    "demo",
    "evaluate",
    "forecast",
    "generate",
    "init",
    "matrix",
    "read_result",
    "report",
    "run",
    "tradeoff",
]
