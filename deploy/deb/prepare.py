"""What the package does before the agent starts: `prepare.py settings|store SETTINGS_FILE`."""

import contextlib
import os
import sqlite3
import sys
from pathlib import Path

import charger_agent.cli  # noqa: F401  Fails if a library is missing.
from charger_agent.settings import AgentSettings
from charger_agent.store import FORMAT_VERSION
from protocol.parsing import InputError
from service.settings import load_settings


def usable_settings(path: Path) -> AgentSettings:
    settings = load_settings(path, AgentSettings)
    for file in filter(
        None, (settings.store, settings.web.password_file if settings.web else None)
    ):
        if file.resolve().parent != path.parent.resolve():
            raise InputError(
                f"{file}: the service can write only beside its settings, so give a bare name"
            )
    return settings


def fit_store(store: Path, wanted: int) -> None:
    """Copy a store that is about to be migrated. After a roll-back, put that copy back."""
    if not store.exists():
        return
    with contextlib.closing(sqlite3.connect(store)) as live:
        found = live.execute("PRAGMA user_version").fetchone()[0]
        if found in (0, wanted):
            return
        readable = [copy for n in range(1, wanted + 1) if (copy := _copy_of(store, n)).exists()]
        if found > wanted and not readable:
            raise InputError(f"{store} is from a newer Fairplug, and there is no older copy")
        kept = _copy_of(store, found)
        draft = kept.with_name(f"{kept.name}.draft")
        draft.unlink(missing_ok=True)
        with contextlib.closing(sqlite3.connect(draft)) as copy_made:
            live.backup(copy_made)
        draft.replace(kept)
        os.sync()
        print(f"A copy of the store is in {kept}.")
        if found > wanted:
            with contextlib.closing(sqlite3.connect(readable[-1])) as older:
                older.backup(live)
            print(f"The store is as it was before the upgrade, from {readable[-1]}.")


def _copy_of(store: Path, version: int) -> Path:
    return store.with_name(f"{store.name}.format-{version}")


if __name__ == "__main__":
    os.umask(0o077)
    try:
        store = usable_settings(Path(sys.argv[2])).store
        if sys.argv[1] == "store":
            fit_store(store, FORMAT_VERSION)
    except InputError as error:
        sys.exit(str(error))
    except (OSError, sqlite3.Error) as error:
        sys.exit(f"the store cannot be copied: {error}")
