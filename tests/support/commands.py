import sys
from pathlib import Path

from tests.support.warm_commands import run_warm

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
DATA = ROOT / "tests" / "data"


def command(name, *arguments):
    return [str(Path(sys.executable).with_name(f"fairplug-{name}")), *map(str, arguments)]


def fairplug(name, *arguments, status=0):
    done = run_warm(name, command(name, *arguments))
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done
