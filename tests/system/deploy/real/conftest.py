"""These need root and take minutes, so only `make deploy-test` asks pytest for them."""

import pytest

from tests.support.machine import booted


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    """The tests of a module share it, and each starts from where the one before has left it."""
    with booted(tmp_path_factory.mktemp("deploy") / "machine") as machine:
        yield machine
