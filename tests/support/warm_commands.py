"""Runs a command as a process of its own, forked from one that has done its imports already.

Those take a second, and the tests run hundreds of commands. Daemons are started the usual way.
"""

import importlib
import json
import os
import queue
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

PACKAGES = {"agent": "charger_agent", "aggregator": "aggregator", "sim": "simulation"}

_idle = defaultdict(queue.SimpleQueue)


def run_warm(name, argv):
    try:
        parent = _idle[name].get_nowait()
    except queue.Empty:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        parent = subprocess.Popen([sys.executable, "-P", __file__, PACKAGES[name]], **pipes)
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder) / each for each in ("out", "err")]
        order = [argv, str(Path.cwd()), dict(os.environ), list(map(str, outputs))]
        print(json.dumps(order), file=parent.stdin, flush=True)
        status = int(parent.stdout.readline())
        _idle[name].put(parent)
        return subprocess.CompletedProcess(argv, status, *(each.read_text() for each in outputs))


def _serve(package):
    importlib.import_module(f"{package}.cli")
    main = importlib.import_module(f"{package}.__main__").main
    while line := sys.stdin.readline():
        if child := os.fork():
            print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
            continue
        sys.argv, folder, environment, outputs = json.loads(line)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        for number, path in enumerate(outputs, 1):
            os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
        sys.exit(main())


if __name__ == "__main__":
    _serve(sys.argv[1])
