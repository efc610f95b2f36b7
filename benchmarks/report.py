"""Figures beside their targets. A benchmark exits with status 1 if it missed one."""

import os
import platform
import sys
import time
from collections.abc import Callable


class BenchmarkReport:
    def __init__(self) -> None:
        self._missed = False
        print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")

    def figure(self, text: str, met: bool | None = None) -> None:
        self._missed |= met is False
        print(text + {None: "", True: "  ok", False: "  MISSED"}[met], flush=True)

    def finish(self) -> None:
        sys.exit(self._missed)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median of `repeats` runs."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return sorted(times)[repeats // 2]
