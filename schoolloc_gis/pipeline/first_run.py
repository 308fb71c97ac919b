"""On a first run, other processes compile the hot loops while this one reads and routes.

Compiling holds the interpreter's lock, so threads would not help. The processes solve a toy study,
which leaves the loops in the cache. If they fail, this process compiles as it goes.
"""

import hashlib
import os
import subprocess  # nosec B404: starts this same interpreter, on this module
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from schoolloc_gis.machine import compiled_folder, source_fingerprint, thread_count
from schoolloc_gis.progress import Progress

_PARTS = ("equilibrium", "search")
_LAST_TO_IMPORT = (
    "schoolloc_gis.search.tabu.logit_surrogate",
    "schoolloc_gis.search.bounds.site_values",
)
_START = (
    "import sys; sys.path.insert(0, sys.argv[1]); "
    "import gc; gc.disable(); from schoolloc_gis.pipeline.toy import compile_part; "
    "compile_part(sys.argv[2])"
)


@contextmanager
def compiling_aside(progress: Progress) -> Iterator[None]:
    """Compile during the block, and wait for that after it, unless it has been done before."""
    mark = _mark()
    # In a program that embeds Python, `sys.executable` is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    with ExitStack() as cleanup:
        helpers = []
        with suppress(OSError):
            if is_python and thread_count() > 1 and not mark.exists():
                mark.parent.mkdir(parents=True, exist_ok=True)
                # What they compiled would be lost in a folder that cannot be written to.
                if os.access(mark.parent, os.W_OK):
                    for part in _PARTS:
                        helpers.append(cleanup.enter_context(_start(part)))
                        cleanup.callback(helpers[-1].kill)
        yield
        for number, helper in enumerate(helpers):
            progress("Compiling, this once", number / len(helpers))
            # On Windows, Ctrl-C does not break into a wait that has no timeout.
            while helper.poll() is None:
                with suppress(subprocess.TimeoutExpired):
                    helper.wait(0.1)
        if helpers:
            with suppress(OSError):
                mark.touch()


def _mark() -> Path:
    """The file whose presence says that these very loops have been compiled."""
    names = [
        *map(source_fingerprint, _LAST_TO_IMPORT),
        version("numba"),
        sys.implementation.cache_tag,
    ]
    # numba keeps each copy of the package apart, as the plugin's is from the command's.
    return compiled_folder() / hashlib.sha256(repr([*names, __file__]).encode()).hexdigest()[:16]


def _start(part: str) -> "subprocess.Popen[bytes]":
    flag = "-I" if sys.flags.isolated else "-P"
    return subprocess.Popen(  # nosec B603: a fixed list of arguments, and no shell
        [sys.executable, flag, "-c", _START, str(Path(__file__).parents[2]), part],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
