"""Plug events. A change counts only once it has lasted, and is dated from when it began."""

from dataclasses import dataclass

from hw.interfaces import Pilot


@dataclass
class Plug:
    debounce_seconds: float
    plugged_in: bool
    _changing_since: float | None = None

    def observe(self, now: float, state: Pilot) -> int | None:
        """The time of the change, if this observation confirms one."""
        if state.plugged_in in (None, self.plugged_in):
            self._changing_since = None
            return None
        if self._changing_since is None:
            self._changing_since = now
        if now < self._changing_since + self.debounce_seconds:
            return None
        began, self._changing_since = self._changing_since, None
        self.plugged_in = not self.plugged_in
        return int(began)

    @property
    def settles_at(self) -> float | None:
        since = self._changing_since
        return None if since is None else since + self.debounce_seconds
