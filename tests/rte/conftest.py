"""The real cycle against the simulator, on a virtual clock, with a few points."""

from contextlib import ExitStack, closing

import pytest

from tests.system.simulation.story import Story


@pytest.fixture
def story():
    with ExitStack() as stack:
        yield lambda *url, **world: stack.enter_context(closing(Story(*url, **world)))
