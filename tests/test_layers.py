"""The package is a sequence of stages, and imports run one way."""

import ast
import graphlib
import importlib.util
from pathlib import Path

import pytest

import facrerand

PACKAGE = Path(facrerand.__file__).parent
# Each may import only from those before it.
LAYERS = """version errors limits memory arguments linear partitions datasets columns formulas files tables treatments
units sampling balance allotment record planning inference model report design analysis plot cli __init__ demo
__main__""".split()  # noqa: SIM905
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in MODULES.items()}


def imported_by(name):
    for node in ast.walk(TREES[name]):
        if isinstance(node, ast.ImportFrom) and node.level:
            parent = f"facrerand.{name}".rpartition(".")[0]
            target = importlib.util.resolve_name("." * node.level + (node.module or ""), parent)
            for alias in node.names:
                options = (f"{target}.{alias.name}", f"{target}.{alias.name}.__init__", target, f"{target}.__init__")
                yield next(each[10:] for each in options if each[10:] in MODULES)


def layer(name):
    return name.partition(".")[0]


def test_imports_follow_the_order_of_the_layers():
    upward = [
        (name, other)
        for name in MODULES
        for other in imported_by(name)
        if LAYERS.index(layer(other)) > LAYERS.index(layer(name))
    ]
    assert upward == []


def test_imports_have_no_circles():
    order = graphlib.TopologicalSorter({name: set(imported_by(name)) for name in MODULES}).static_order()
    assert set(order) == set(MODULES)


@pytest.mark.parametrize("package", ["sampling", "inference"])
def test_the_numerical_layers_see_arrays_only(package):
    sources = [path.read_text(encoding="utf-8") for name, path in MODULES.items() if layer(name) == package]
    assert sources and not any("import pandas" in text or "formulas" in text.partition('"""\n')[2] for text in sources)


def test_no_package_reads_anothers_private_attributes():
    def private(node):
        return isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__")

    def is_own(node):
        return isinstance(node.value, ast.Name) and node.value.id in ("self", "cls")

    owned, read = set(), set()
    for name, tree in TREES.items():
        for node in filter(private, ast.walk(tree)):
            (owned if is_own(node) else read).add((layer(name), node.attr))
    ours = {attribute for _, attribute in owned}
    assert {(package, attribute) for package, attribute in read - owned if attribute in ours} == set()
