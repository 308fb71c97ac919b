"""Where to open, close, grow or shrink schools, given how families choose them.

The names listed here are the public API. Everything in the submodules may change.
"""

from schoolloc_gis.api import demo, evaluate, generate, matrix, read_result, report, run
from schoolloc_gis.errors import InputError, NoAdmissiblePlanError, OutputError, SchoollocError
from schoolloc_gis.result import Result
from schoolloc_gis.version import __version__

__all__ = [
    "InputError",
    "NoAdmissiblePlanError",
    "OutputError",
    "Result",
    "SchoollocError",
    "__version__",
    "demo",
    "evaluate",
    "generate",
    "matrix",
    "read_result",
    "report",
    "run",
]
