"""Independent jobs on all cores, with a progress bar on standard error."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from rich.console import Console
from rich.progress import track

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_all(work: Callable[[Job], Result], jobs: Sequence[Job], label: str) -> list[Result]:
    """The results in the order of `jobs`, so that they do not depend on the number of cores."""
    screen = Console(stderr=True)
    # Spawned, because a forked copy of HiGHS's thread pool can hang.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(max(1, min(len(jobs), os.cpu_count() or 1)), context)
    try:
        results = pool.map(work, jobs)
        return list(track(results, label, len(jobs), console=screen, transient=screen.is_terminal))
    finally:
        pool.shutdown(cancel_futures=True)
