"""A module or a name that was released stays importable after it is moved or renamed.

Each package imports this module, which puts a finder ahead of Python's own. It loads nothing
until asked, and an old name gives the same object as the new one.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

MODULES = {
    "aggregator.bill_export": "aggregator.ledger.export",
    "aggregator.board": "aggregator.runtime.status",
    "aggregator.cost_views": "aggregator.commands.price_tables",
    "aggregator.desk": "aggregator.runtime.stored_market",
    "aggregator.market_loop": "aggregator.runtime.market_loop",
    "aggregator.price_flags": "aggregator.commands.price_flags",
    "aggregator.sources": "aggregator.costs.from_settings",
    "aggregator.verify": "aggregator.verification.history",
}

NAMES: dict[str, dict[str, str]] = {}
"""By the module's present name: each old name in it, and the new one."""


class _Moved(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[self.name] = import_module(MODULES[self.name])


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for old, new in NAMES[self.name].items():
            setattr(module, old, getattr(module, new))


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, _Moved(name, __file__))
        if name not in NAMES:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithOldNames(name, spec.loader.path)
        return spec


sys.meta_path.insert(0, _Finder())
