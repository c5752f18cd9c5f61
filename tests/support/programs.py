"""The outside programs that some tests drive."""

import os
import shutil

import pytest

from collector.store.private import binaries


def program(name, package=None):
    """Its path. Without it a test is skipped, except in CI, where nothing may go untested."""
    if path := shutil.which(name, path=f"{binaries.folder()}:{os.environ['PATH']}:/usr/sbin"):
        return path
    give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    return give_up(f"{name} is not on PATH: install {package or name}")
