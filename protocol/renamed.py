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

NAMES: dict[str, dict[str, str]] = {
    "aggregator.costs.feeds.web": {"MOST_PAGES": "MAX_PAGES"},
    "aggregator.costs.readers.interpret": {"MOST_GAPS_LISTED": "MAX_GAPS_LISTED"},
    "aggregator.ledger.lease": {"Lease": "MarketLock"},
    "aggregator.market.market": {"MOST_SESSIONS": "aggregator.market.intake.MAX_SESSIONS"},
    "aggregator.market.session": {"Session": "MarketSession"},
    "aggregator.market.settlement": {
        "FASTEST_WATTS": "MAX_BILLABLE_WATTS",
        "MOST_SESSION_WH": "MAX_SESSION_WH",
    },
    "aggregator.runtime.status": {"Stay": "StayStatus"},
    "aggregator.tables.grid": {
        "MOST_ROWS": "MAX_ROWS",
        "MOST_COLUMNS": "MAX_COLUMNS",
        "MOST_TITLE_ROWS": "MAX_TITLE_ROWS",
    },
    "aggregator.tables.sheet_dump": {
        "MOST_MEMORY": "MAX_MEMORY",
        "MOST_CPU_SECONDS": "MAX_CPU_SECONDS",
    },
    "aggregator.tables.times": {"zone_in": "aggregator.tables.zones.zone_in"},
    "benchmarks.agent": {
        "MOST_MB": "MAX_MB",
        "MOST_CORE_SHARE": "MAX_CORE_SHARE",
        "MOST_MB_A_DAY": "MAX_MB_A_DAY",
    },
    "benchmarks.report": {"Report": "BenchmarkReport"},
    "charger_agent.daemon": {"MOST_WAITING_MESSAGES": "MAX_WAITING_MESSAGES"},
    "charger_agent.home_assistant": {"MOST_WAITING_COMMANDS": "MAX_WAITING_COMMANDS"},
    "charger_agent.logic.agent": {
        "Changes": "AgentChanges",
        "MOST_DIFFERENCES": "charger_agent.logic.answers.MAX_DIFFERENCES",
    },
    "charger_agent.logic.outlook": {"Outlook": "ChargeOutlook"},
    "charger_agent.logic.profile": {"Need": "DriverNeed", "MOST_KWH": "MAX_KWH"},
    "hw.ocpp.station": {"MOST_TRANSACTIONS": "MAX_TRANSACTIONS", "MOST_SOCKETS": "MAX_SOCKETS"},
    "protocol.messages": {
        "Report": "AgentReport",
        "MOST_ITEMS": "MAX_ITEMS",
        "MOST_CORRECTIONS": "MAX_CORRECTIONS",
    },
    "service.web.site": {"MOST_FAILURES": "MAX_FAILURES"},
    "service.yaml_tree": {"MOST_NODES": "MAX_NODES"},
    "simulation.cli": {"MOST_HOMES": "MAX_HOMES"},
    "simulation.demo.screen": {"MOST_ROWS": "MAX_ROWS"},
    "simulation.replay.session_log": {"MOST_KWH": "MAX_KWH", "MOST_SESSIONS": "MAX_SESSIONS"},
    "simulation.scenario_file": {
        "MOST_SLOTS": "MAX_SLOTS",
        "MOST_VALUES": "MAX_VALUES",
        "MOST_CELLS": "MAX_CELLS",
    },
}
"""By the module's present name: each old name in it, and the new one, in full if elsewhere."""


class _Moved(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[self.name] = import_module(MODULES[self.name])


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = self._look_up

    def _look_up(self, old: str) -> object:
        if old not in NAMES[self.name]:
            raise AttributeError(f"module {self.name!r} has no attribute {old!r}")
        home, _, new = NAMES[self.name][old].rpartition(".")
        return getattr(import_module(home or self.name), new)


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
