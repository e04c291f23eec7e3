"""The import rules between and within the two packages."""

import ast
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parent.parent
SOLVERS = {"picos", "cvxopt", "mosek", "clarabel", "scs", "qics"}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("lmikit", "lmikit_control")
    for path in (ROOT / package).rglob("*.py")
}


def imports(module):
    """Also those inside functions."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else node.module for name in names}
    return found


def test_there_is_no_import_cycle():
    order = list(
        TopologicalSorter(
            {module: imports(module) & FILES.keys() for module in FILES}
        ).static_order()
    )
    assert len(order) == len(FILES)


def test_only_backends_import_solvers():
    importers = {
        module for module in FILES if {name.split(".")[0] for name in imports(module)} & SOLVERS
    }
    assert importers and all(module.startswith("lmikit.backends.") for module in importers)


def test_control_uses_only_public_modules_of_lmikit_and_lmikit_none_of_control():
    for module in FILES:
        packages = {name: name.split(".")[0] for name in imports(module)}
        if module.startswith("lmikit_control"):
            used = [name for name, package in packages.items() if package == "lmikit"]
            assert all(hasattr(import_module(name), "__all__") for name in used), module
        else:
            assert "lmikit_control" not in packages.values(), module
