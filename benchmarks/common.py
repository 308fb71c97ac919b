"""What the benchmarks share."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from schoolloc_gis.pipeline.prepare import make_request, prepare
from schoolloc_gis.progress import silent
from schoolloc_gis.search.cases import Case, pose, solve_today
from schoolloc_gis.search.optimise import optimise
from schoolloc_gis.search.record import Record
from schoolloc_gis.study.settings.schema import Search

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
CASES = ROOT / "tests" / "cases"


def run_parts(*parts: Callable[[Path], None]) -> None:
    """Run the parts named on the command line, or all, each in a new folder."""
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        print(by_name[name].__doc__, end="\n\n")
        with tempfile.TemporaryDirectory() as folder:
            by_name[name](Path(folder))


def print_table(rows: Sequence[dict[str, Any]]) -> None:
    """Print rows as a Markdown table."""
    for cells in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)


@contextmanager
def stopwatch(seconds: dict[str, float], name: str) -> Iterator[None]:
    """Time a block into `seconds[name]`."""
    start = time.perf_counter()
    yield
    seconds[name] = time.perf_counter() - start


def run_python(*arguments: object) -> tuple[float, list[float]]:
    """Run Python. Give the seconds, and the MB that it and its children held as it went."""
    start = time.perf_counter()
    samples = []
    with psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                samples.append(sum(member.memory_info().rss for member in family) / 1e6)
            time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{arguments} ended with {process.returncode}")
    return time.perf_counter() - start, samples


def cases_of(study: Path) -> dict[str, Case]:
    """Each scenario of a study, posed."""
    ready = prepare(make_request(study), silent)
    today = solve_today(ready.study, ready.matrix, trips_from=ready.market)
    return {name: pose(today, ready.scenario(name)) for name in ready.study.settings.scenarios}


def search(case: Case, **options: Any) -> Record:
    """Optimise a case."""
    return optimise(case, Search(**options), silent)
