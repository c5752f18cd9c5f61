"""A new provider is one folder and one entry in the list of providers."""

import json
import shutil
from pathlib import Path

import pytest

from tests.support.checkout import ROOT
from tests.support.commands import collector, daemon, eventually, write_settings


@pytest.fixture
def checkout(tmp_path):
    """A copy of the code with the toy added. `python -m collector` takes it when run from there."""
    for name in ("collector", "migrations"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copytree(Path(__file__).with_name("toy"), tmp_path / "collector/toy")
    listing = tmp_path / "collector/cli/providers.py"
    text = listing.read_text().replace("Providers(", "Providers(Toy(), ")
    listing.write_text(f"from collector.toy.provider import Toy\n{text}")
    return tmp_path


def test_toy_provider_is_configured_checked_run_and_shown(checkout, url, sql):
    config = write_settings(checkout, url, sources={"lamp": {"kind": "toy", "kilowatts": 0.06}})
    assert "lamp: power: 0.06 kW" in collector("check", config=config, cwd=checkout).stdout
    with daemon(config, cwd=checkout):
        values = "SELECT DISTINCT source, point, value::float8 FROM metering.measurements"
        assert eventually(lambda: sql(values)) == [("lamp", "LAMP", 0.06)]
        shown = collector("status", "--check", "--json", config=config, cwd=checkout).stdout
    [source] = json.loads(shown)["sources"]
    assert (source["name"], source["kind"], source["running"]) == ("lamp", "toy", True)
    assert source["newest_value"]
