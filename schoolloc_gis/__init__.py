"""Where to open, close, grow or shrink schools, given how families choose them.

The names listed here are the public API. Everything in the submodules may change.
"""

from schoolloc_gis.api import (
    backtest,
    batch,
    calibrate,
    check,
    demo,
    evaluate,
    forecast,
    generate,
    init,
    matrix,
    read_result,
    report,
    run,
    tradeoff,
)
from schoolloc_gis.errors import InputError, NoAdmissiblePlanError, OutputError, SchoollocError
from schoolloc_gis.result import (
    Action,
    Backtest,
    Batch,
    Calibration,
    Check,
    Forecast,
    Impact,
    PlanSummary,
    Result,
)
from schoolloc_gis.version import __version__

__all__ = [
    "Action",
    "Backtest",
    "Batch",
    "Calibration",
    "Check",
    "Forecast",
    "Impact",
    "InputError",
    "NoAdmissiblePlanError",
    "OutputError",
    "PlanSummary",
    "Result",
    "SchoollocError",
    "__version__",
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
