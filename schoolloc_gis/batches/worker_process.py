"""Setting up a local worker's process. This imports little, so that it runs before all else."""

import multiprocessing
import os
import signal
import threading

from schoolloc_gis.console import keep_libraries_off_stdout

_THREAD_VARIABLES = (
    "SCHOOLLOC_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)


def start_worker(threads: int) -> None:
    """Keep a worker quiet and to its share of the cores, and end it if the batch is killed."""
    # Ctrl-C reaches every process in the console. The batch answers it, by ending its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_libraries_off_stdout()
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
