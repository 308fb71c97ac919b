"""What we use of the computer: its cores, and a folder for things that can be made again."""

import atexit
import gc
import hashlib
import os
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from pathlib import Path
from typing import TypeVar

from platformdirs import user_cache_path

from schoolloc_gis.errors import InputError
from schoolloc_gis.messages import Message

Task = TypeVar("Task")
Answer = TypeVar("Answer")
_KERNEL_IMPORT = re.compile(
    r"^from (schoolloc_gis\.(?:travel|choice|search)\.[\w.]+) import (\w*)", re.MULTILINE
)


def cache_folder() -> Path:
    """The per-user cache, or the folder that SCHOOLLOC_CACHE names."""
    return Path(
        os.environ.get("SCHOOLLOC_CACHE") or user_cache_path("schoolloc-gis", appauthor=False)
    )


def compiled_folder() -> Path:
    """Where compiled loops are kept."""
    return Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder() / "compiled")


@cache
def source_fingerprint(module_name: str) -> str:
    """A hash of a module's source, and of the modules with compiled loops that it imports."""
    path = Path(__file__).parents[1].joinpath(*module_name.split(".")).with_suffix(".py")
    if not path.exists():  # a package, or a name within a module
        return ""
    source = path.read_text(encoding="utf-8")
    imported = [
        source_fingerprint(module) or source_fingerprint(f"{module}.{name}")
        for module, name in _KERNEL_IMPORT.findall(source)
    ]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:12]


def thread_count() -> int:
    """The number of usable cores, or the number that SCHOOLLOC_THREADS gives."""
    if wanted := os.environ.get("SCHOOLLOC_THREADS", "").strip():
        if not wanted.isdecimal() or int(wanted) < 1:
            raise InputError(
                Message(
                    "SCHOOLLOC_THREADS is '{wanted}'. Set it to 1 or more, or unset it.",
                    wanted=wanted,
                )
            )
        return int(wanted)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def collect_garbage_seldom() -> None:
    """For a process of our own. By default, Python spends a tenth of a run looking for garbage."""
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)  # or it would search all that is loaded once more as it ends


def keep_blas_to_one_thread() -> None:
    """For a process of our own, before NumPy is loaded.

    Our matrices are too small to share out, and idle threads of OpenBLAS keep cores from our own.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def map_in_threads(
    work: Callable[[Task], Answer],
    tasks: Iterable[Task],
    tell: Callable[[float], None] | None = None,
) -> list[Answer]:
    """Do the tasks on all cores, and give the answers in order.

    Args:
        work: Does one task. Only code that releases the GIL gains from the threads.
        tasks: What `work` is called with.
        tell: Called now and then with the share of the tasks that is done.
    """
    pool = ThreadPoolExecutor(thread_count())
    try:
        futures = [pool.submit(work, task) for task in tasks]
        # On Windows, Ctrl-C does not break into a wait that has no timeout.
        while left := wait(futures, timeout=0.1).not_done:
            if tell:
                tell(1 - len(left) / len(futures))
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


def run_aside(work: Callable[[], Answer], should_leave: Callable[[], bool]) -> Answer | None:
    """Do work that cannot be interrupted in a thread, so that we need not wait for its end.

    Args:
        work: The work, such as a call to a solver.
        should_leave: Asked ten times a second. Once it is true, the answer is None.
    """
    pool = ThreadPoolExecutor(1)
    future = pool.submit(work)
    pool.shutdown(wait=False)
    while wait([future], timeout=0.1).not_done:
        if should_leave():
            return None
    return future.result()
