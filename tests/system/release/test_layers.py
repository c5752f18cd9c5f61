"""Imports run one way, those inside functions and those for types alone included."""

import ast
import re
from graphlib import TopologicalSorter

import pytest

from tests.support.checkout import ROOT

PACKAGE = ROOT / "collector"
LAYERS = [
    "cli",
    "demo report",
    "rte enedis",
    "daemon",
    "monitor files export",
    "store net",
    "config",
    "parsing",
    "schema",
    "model simulator",
]
"""From top to bottom. A folder imports only from the layers below its own."""
LAYER_OF = {folder: depth for depth, layer in enumerate(LAYERS) for folder in layer.split()}
PROVIDERS = ("rte", "enedis")
MAY_NAME_PROVIDERS = ("cli", "demo", "report", "schema", "simulator")
IO = {"os", "time", "asyncio", "socket", "pathlib", "random", "httpx", "psycopg", "sqlalchemy"}


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_of(path): path for path in PACKAGE.rglob("*.py")}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


IMPORTS = {module: set(imported_by(path)) for module, path in MODULES.items()}


def imports_of(folder):
    inside = [module for module in MODULES if f"{module}.".startswith(f"collector.{folder}.")]
    assert inside
    return set().union(*(IMPORTS[module] for module in inside))


def folders_used_by(folder):
    ours = (name for name in imports_of(folder) if name.startswith("collector."))
    return {name.split(".")[1] for name in ours} - {folder}


def test_every_folder_has_a_layer():
    assert {module.split(".")[1] for module in MODULES.keys() - {"collector"}} == {
        "__main__",
        *LAYER_OF,
    }


@pytest.mark.parametrize("folder", LAYER_OF)
def test_folder_imports_only_from_the_layers_below_it(folder):
    assert {used for used in folders_used_by(folder) if LAYER_OF[used] <= LAYER_OF[folder]} == set()


def test_no_files_import_each_other_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) >= MODULES.keys()


def test_only_the_demo_and_the_commands_use_the_simulator():
    assert {f for f in LAYER_OF if "simulator" in folders_used_by(f)} == {"cli", "demo"}


def test_planner_knows_only_the_model():
    ours = {name for name in imports_of("rte.planning") if name.startswith("collector.")}
    assert {
        n for n in ours if not n.startswith(("collector.model", "collector.rte.planning"))
    } == set()


@pytest.mark.parametrize("folder", ["model", "parsing", "rte.planning", "enedis.formats"])
def test_pure_folder_has_no_way_to_do_io(folder):
    assert not IO & {name.split(".")[0] for name in imports_of(folder)}


@pytest.mark.parametrize("folder", sorted(set(LAYER_OF) - {*PROVIDERS, *MAY_NAME_PROVIDERS}))
def test_shared_code_names_no_provider(folder):
    """Comments and help may give one as an example. Names and SQL may not."""
    named = set()
    for path in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            words = [getattr(node, field, None) for field in ("id", "attr", "name", "arg")]
            if isinstance(node, ast.Constant):
                words += re.findall(r"""^[\w-]+$|'[\w-]+'|\w+\.\w+""", str(node.value))
            for word in filter(None, words):
                parts = re.findall(r"[A-Za-z][a-z]+", word)
                if {part.lower() for part in parts} & set(PROVIDERS):
                    named.add(f"{path.name}: {word}")
    assert named == set()
