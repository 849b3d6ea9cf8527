"""Every example in a docstring runs, and every public name has one."""

import doctest
import importlib
import pkgutil

import numpy as np
import pytest

import stops


def has_examples(name):
    return any(
        test.examples for test in doctest.DocTestFinder().find(importlib.import_module(name))
    )


SUBMODULES = [module.name for module in pkgutil.walk_packages(stops.__path__, "stops.")]
MODULES = list(filter(has_examples, ["stops", *SUBMODULES]))


@pytest.mark.parametrize("name", MODULES)
def test_examples_run(name, tmp_path):
    names = {name: getattr(stops, name) for name in stops.__all__} | {"np": np, "folder": tmp_path}
    outcome = doctest.testmod(importlib.import_module(name), extraglobs=names)
    assert outcome.attempted > 0 and outcome.failed == 0


@pytest.mark.parametrize("module", [stops, stops.domains, stops.shifted])
def test_public_names_have_examples(module):
    names = set(module.__all__) - {"domains", "shifted"}
    assert [name for name in names if ">>>" not in getattr(module, name).__doc__] == []
