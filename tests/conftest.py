"""A real PostgreSQL for each test process, and a fresh database for each test."""

import gc
import itertools
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from hypothesis import HealthCheck, settings

from collector.store import migrating
from collector.store.database import Database
from collector.store.private.server import PrivatePostgres
from tests.support.rows import runner
from tests.support.scratch import in_memory

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

_numbers = itertools.count()
_LONGEST = ("test_simulation.py", "test_install.py")


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that none is left to run alone at the end."""
    items.sort(key=lambda item: item.path.name not in _LONGEST)
    # Simulated days make millions of small objects, and each sweep would visit all that is loaded.
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


@pytest.fixture(scope="session")
def postgres():
    """The server. Its database `metering` is migrated, and is the template of all others."""
    folder = Path(tempfile.mkdtemp(prefix="collector-test-", dir=in_memory()))
    try:
        with PrivatePostgres(folder) as server:
            _administer(server, "ALTER SYSTEM SET fsync = off", "SELECT pg_reload_conf()")
            with closing(Database(server.url())) as template:
                migrating.migrate(template)
            yield server
    finally:
        shutil.rmtree(folder)


@pytest.fixture
def url(postgres):
    """The URL of a migrated, empty database."""
    yield from _database(postgres, "metering")


@pytest.fixture
def blank_url(postgres):
    """The URL of a database that has no schema yet."""
    yield from _database(postgres, "template0")


@pytest.fixture
def database(url):
    with closing(Database(url)) as database:
        yield database


@pytest.fixture
def sql(url):
    """Run one statement on its own connection, and return its rows."""

    def run(statement, *arguments):
        with psycopg.connect(url, autocommit=True) as connection:
            return runner(connection)(statement, *arguments)

    return run


@pytest.fixture(scope="session")
def samples():
    """The providers' own examples and schemas, which are not ours to distribute."""
    folder = Path(__file__).parents[2] / "shared" / "samples"
    if not folder.is_dir():
        pytest.skip("the providers' samples are not in ../shared/samples")
    return folder


def _database(server, template):
    name = f"test_{next(_numbers)}"
    _administer(server, f"CREATE DATABASE {name} TEMPLATE {template}")
    yield server.url(name)
    _administer(server, f"DROP DATABASE {name} WITH (FORCE)")


def _administer(server, *statements):
    with psycopg.connect(server.url("postgres"), autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement)
