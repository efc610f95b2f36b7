"""Every message that the source marks for translation."""

import ast
from pathlib import Path

from jinja2 import Environment, nodes

ROOT = Path(__file__).parents[2]


def marked():
    """Each message with a file that has it."""
    found = {}
    for path in (each for top in ("service", "charger_agent") for each in (ROOT / top).rglob("*")):
        if path.suffix in _READERS:
            found |= dict.fromkeys(_READERS[path.suffix](path.read_text("utf-8")), path)
    return found


def _in_python(source):
    for node in ast.walk(ast.parse(source)) if "service.language" in source else ():
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("_", "mark"):
            assert not isinstance(node.args[0], ast.JoinedStr), ast.unparse(node)
            if isinstance(node.args[0], ast.Constant):
                yield node.args[0].value


def _in_template(source):
    for call in Environment().parse(source).find_all(nodes.Call):
        if getattr(call.node, "name", "") == "_" and isinstance(call.args[0], nodes.Const):
            yield call.args[0].value


_READERS = {".py": _in_python, ".html": _in_template}
