"""Where a batch's tasks run: in local processes, or on a cluster. Each yields tasks as they end."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from schoolloc_gis.batches.worker import Task, run_task, run_task_on_cluster
from schoolloc_gis.batches.worker_process import start_worker
from schoolloc_gis.machine import thread_count
from schoolloc_gis.pipeline.cluster import LOST, connect, lost_scheduler

Ending = tuple[Task, str | None]
"""A task that has ended, and why it failed if it did."""

_CRASHED = (
    "Its process ended without warning, most likely for lack of memory: try fewer --workers. "
    'From a script, call batch under if __name__ == "__main__".'
)


def run_locally(tasks: list[Task], workers: int | None) -> Iterator[Ending]:
    """Run tasks in worker processes.

    Args:
        tasks: The tasks, which start in this order.
        workers: How many run at once, each on one core. With None, they share all cores.
    """
    count = min(workers or thread_count(), len(tasks))
    threads = 1 if workers else thread_count() // max(count, 1)

    def new_worker() -> ProcessPoolExecutor:
        # A pool each, because one crashed process would end every task of a shared pool.
        return ProcessPoolExecutor(
            max_workers=1,
            mp_context=multiprocessing.get_context("spawn"),
            initializer=start_worker,
            initargs=(threads,),
        )

    waiting = tasks[::-1]
    idle = [new_worker() for _ in range(count)]
    busy: dict[Future[str | None], tuple[Task, ProcessPoolExecutor]] = {}
    try:
        while waiting or busy:
            while waiting and idle:
                task = waiting.pop()
                worker = idle.pop()
                busy[worker.submit(run_task, task)] = task, worker
            for future in wait(busy, timeout=0.2, return_when=FIRST_COMPLETED).done:
                task, worker = busy.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    idle.append(new_worker())
                    yield task, _CRASHED
                else:
                    idle.append(worker)
                    yield task, future.result()
    finally:
        for _, worker in busy.values():
            for process in worker._processes.values():
                process.kill()
        for worker in (*idle, *(worker for _, worker in busy.values())):
            worker.shutdown()


def run_on_cluster(tasks: list[Task], address: str) -> Iterator[Ending]:
    """Run tasks on a dask cluster, which starts a task again if its worker dies."""
    with connect(address) as client:
        from distributed import as_completed

        futures = {client.submit(run_task_on_cluster, task, pure=False): task for task in tasks}
        for future in as_completed(futures, loop=client.loop):
            try:
                error = future.exception()
                answer = f"The cluster could not run it ({error})." if error else future.result()
            except LOST:
                answer = lost_scheduler(address)
            yield futures[future], lost_scheduler(address) if future.cancelled() else answer
