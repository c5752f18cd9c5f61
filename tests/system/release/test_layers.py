"""What each folder of `collector/` may import."""

import ast
import re

import pytest

from tests.support.checkout import ROOT

PACKAGE = ROOT / "collector"
SHARED = {
    "model",
    "parsing",
    "registry",
    "config",
    "net",
    "schema",
    "store",
    "files",
    "export",
    "monitor",
}
MAY_USE = {
    "model": set(),
    "simulator": set(),
    "schema": {"model"},
    "parsing": {"model"},
    "config": {"model", "parsing", "registry"},
    "net": {"model", "parsing", "config"},
    "store": {"model", "registry", "config", "schema"},
    "files": {"model", "parsing", "registry", "config", "schema", "store"},
    "export": {"model", "schema", "store"},
    "monitor": {"model", "config", "schema", "store", "export", "daemon.worker"},
    "daemon": SHARED,
    "report": SHARED | {"daemon"},
    "cli": SHARED | {"report", "daemon", "demo", "simulator"},
    "rte": SHARED | {"daemon", "cli.common"},
    "rte.planning": {"model"},
    "rte.soap": {"model", "parsing", "net", "rte.settings", "rte.api"},
    "rte.rest": {"model", "parsing", "net", "rte.settings", "rte.api"},
    "rte.store": {"model", "schema", "store", "rte.planning"},
    "enedis": SHARED | {"daemon", "cli.common"},
    "enedis.formats": {
        "model",
        "parsing",
        "config",
        "files.contents",
        "files.formats",
        "files.outline",
    },
    "enedis.store": {"model", "schema", "store", "files.contents", "net.oauth"},
}
PROVIDERS = ("rte", "enedis")
IO = {"os", "time", "asyncio", "socket", "pathlib", "random", "httpx", "psycopg", "sqlalchemy"}


def imports(folder):
    for path in (PACKAGE / folder.replace(".", "/")).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_USE)
def test_folder_imports_only_what_lies_below_it(folder):
    allowed = tuple(f"collector.{name}." for name in (folder, *MAY_USE[folder]))
    used = set(imports(folder))
    ours = {name for name in used if name.startswith("collector.")}
    assert used
    assert {name for name in ours if not f"{name}.".startswith(allowed)} == set()


def test_every_folder_has_a_rule():
    # The demo stages the providers, so it may use anything.
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")} - {"demo"}
    assert folders <= MAY_USE.keys()


@pytest.mark.parametrize("folder", ["model", "parsing", "rte.planning", "enedis.formats"])
def test_pure_folder_has_no_way_to_do_io(folder):
    assert not IO & {name.split(".")[0] for name in imports(folder)}


@pytest.mark.parametrize("folder", sorted(SHARED - {"registry", "schema"} | {"daemon", "cli"}))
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
