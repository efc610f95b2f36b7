import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
DATA = ROOT / "tests" / "data"


def command(name, *arguments):
    return [str(Path(sys.executable).with_name(f"fairplug-{name}")), *map(str, arguments)]


def fairplug(name, *arguments, status=0):
    done = subprocess.run(command(name, *arguments), capture_output=True, text=True, check=False)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done
