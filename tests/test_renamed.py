"""Programs that import a released module or name keep working."""

from importlib import import_module
from pkgutil import resolve_name

import pytest

from protocol.renamed import MODULES, NAMES


@pytest.mark.parametrize(("old", "new"), MODULES.items())
def test_a_moved_module_is_found_under_its_old_name(old, new):
    assert import_module(old) is import_module(new)
    assert import_module(old).__spec__.name == new


@pytest.mark.parametrize("name", NAMES)
def test_a_module_keeps_its_old_names(name):
    module = import_module(name)
    for old, new in NAMES[name].items():
        assert getattr(module, old) is resolve_name(new if "." in new else f"{name}:{new}")
    assert not hasattr(module, "never_there")
