"""Every public kernel has a twin, and no twin leans on the code that it checks."""

import ast
import importlib
import pkgutil
from pathlib import Path

import pytest
from tests.engine import naive

from gglm import _kernels


def public_kernels():
    """The module and name of each public function that has a decorator, as `compiled` is."""
    return [
        (path.stem, node.name)
        for path in sorted(Path(_kernels.__file__).parent.rglob("*.py"))
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.FunctionDef) and node.decorator_list and node.name[0] != "_"
    ]


def test_every_public_kernel_has_a_twin_of_the_same_name():
    kernels = public_kernels()
    assert ("betting", "change_evidence") in kernels
    for module, name in kernels:
        twins = importlib.import_module(f"{naive.__name__}.{module}")
        assert callable(getattr(twins, name, None)), f"{module}.{name} has no twin"
        tests = Path(__file__).with_name(f"test_{module}.py").read_text("utf-8")
        assert f"{module}.{name}(" in tests, f"{module}.{name} is not tested"
        assert f"naive.{name}(" in tests, f"the twin of {module}.{name} is not used"


@pytest.mark.parametrize("module", [found.name for found in pkgutil.iter_modules(naive.__path__)])
def test_twins_import_nothing_from_gglm(module):
    tree = ast.parse(Path(naive.__file__).with_name(f"{module}.py").read_text("utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert [line for line in map(ast.unparse, imports) if "gglm" in line] == []
