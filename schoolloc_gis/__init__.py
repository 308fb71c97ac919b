"""Where to open, close, grow or shrink schools, given how families choose them.

The names listed here are the public API. Everything in the submodules may change.
"""

from schoolloc_gis.api import (
    check,
    demo,
    evaluate,
    generate,
    init,
    matrix,
    read_result,
    report,
    run,
)
from schoolloc_gis.errors import InputError, NoAdmissiblePlanError, OutputError, SchoollocError
from schoolloc_gis.result import Check, Result
from schoolloc_gis.version import __version__

__all__ = [
    "Check",
    "InputError",
    "NoAdmissiblePlanError",
    "OutputError",
    "Result",
    "SchoollocError",
    "__version__",
    "check",
    "demo",
    "evaluate",
    "generate",
    "init",
    "matrix",
    "read_result",
    "report",
    "run",
]
