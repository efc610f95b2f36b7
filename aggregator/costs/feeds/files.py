"""A watched file, or a folder into which exports are dropped."""

from collections.abc import Callable, Iterator
from pathlib import Path

from aggregator.costs.readers import PriceFile, ReadOptions, read_prices
from protocol.parsing import InputError

_UNFINISHED = (".tmp", ".part", ".crdownload", "~")


class WatchedFiles:
    def __init__(self, place: Path, options: ReadOptions, warn: Callable[[str], None]) -> None:
        self._place, self._options, self._warn = place, options, warn
        self._seen: dict[Path, tuple[int, int]] = {}
        self._day = 0

    def changed(self, day: int) -> list[PriceFile]:
        """What has changed, oldest first. On a new `day` that is everything: the window moved."""
        if day != self._day:
            self._seen, self._day = {}, day
        try:
            stamps = {p: (s.st_mtime_ns, s.st_size) for p in self._paths() for s in [p.stat()]}
        except OSError as error:
            raise InputError(f"{self._place}: cannot be read: {error.strerror}") from None
        files = []
        for path in sorted(stamps, key=lambda each: (stamps[each], each)):
            if self._seen.get(path) != stamps[path]:
                try:
                    files.append(read_prices(path, self._options))
                except InputError as error:
                    if path == self._place:
                        raise
                    self._warn(str(error))  # One bad file must not hide the folder's others.
        self._seen = stamps
        return files

    def _paths(self) -> Iterator[Path]:
        if not self._place.is_dir():
            yield self._place
            return
        for path in self._place.iterdir():
            hidden = path.name.startswith((".", "~$")) or path.name.endswith(_UNFINISHED)
            if path.is_file() and not hidden:
                yield path
