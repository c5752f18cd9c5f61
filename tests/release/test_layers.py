import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "collector"
MAY_USE = {
    "model": set(),
    "simulator": set(),
    "config": {"model"},
    "planning": {"model"},
    "sources": {"model", "config"},
    "store": {"model", "config"},
    "monitor": {"model", "config", "store"},
    "daemon": {"model", "config", "planning", "sources", "store", "monitor"},
}


def imports(package):
    for path in (PACKAGE / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", MAY_USE)
def test_package_imports_only_what_lies_below_it(package):
    used = {name.split(".")[1] for name in imports(package) if name.startswith("collector.")}
    assert package in used
    assert used - {package} <= MAY_USE[package]


@pytest.mark.parametrize("package", ["model", "planning"])
def test_pure_package_has_no_way_to_do_io(package):
    impure = {"os", "time", "asyncio", "socket", "pathlib", "random", "httpx", "psycopg"}
    assert not impure & {name.split(".")[0] for name in imports(package)}
