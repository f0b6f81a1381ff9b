import os
from contextlib import closing
from datetime import date
from functools import cache, partial

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from psycopg.conninfo import conninfo_to_dict

from app.database.embedded import EmbeddedPostgres
from app.database.engine import create_engine
from app.database.migrate import migrate
from app.processes import tune_for_records
from app.reference.data import packaged
from tests.support.cluster import Cluster
from tests.support.forks import Forks
from tests.support.hubs import Hub, mifir, new_database
from tests.support.releases import FIRST_RELEASE, RELEASES, code_of
from tests.support.tape import Tape
from tests.support.tools import sql

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws the constants that it finds in whichever of our modules are imported. Its
# examples would then depend on the order of the tests, and it has no setting against that.
assert providers._get_local_constants
providers._get_local_constants = providers.Constants

# These start first, or one worker would still be at one of them when the others have finished.
_LONGEST_FILES = (
    "tests/intake/files/test_limits.py",
    "tests/intake/queue/test_crashes.py",
    "tests/console/",
    "tests/openapi/",
    "tests/test_manual.py",
    "tests/database/",
    "tests/supervision/",
    "tests/surveillance/test_detection.py",
    "tests/intake/queue/test_fairness.py",
    "tests/intake/api/test_findings.py",
    "tests/orderbook/ingest/test_ledger_model.py",
    "tests/orderbook/test_export_formats.py",
    "tests/tape/sequencing/test_sequencer.py",
    "tests/tape/test_tape_real_data.py",
    "tests/tape/feed/test_tape_stream.py",
    "tests/orderbook/test_round_trip.py",
    "tests/orderbook/replay/test_replay.py",
    "tests/test_contract.py",
    "tests/web/server/test_proxy.py",
    "tests/cli/",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(path) for path in _LONGEST_FILES])
    # Tests build and read records by the ten thousand too.
    tune_for_records()


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    """TEST_POSTGRES_URL names a server to use instead of the embedded one."""
    if url := os.environ.get("TEST_POSTGRES_URL"):
        yield url
        return
    with EmbeddedPostgres(tmp_path_factory.mktemp("postgres")) as server:
        # Tests open thousands of connections. Hashing the password 4,096 times is half their cost.
        login = conninfo_to_dict(server.url)
        new_hash = f"ALTER ROLE {login['user']} PASSWORD '{login['password']}'"
        sql(server.url, f"SET scram_iterations = 1; {new_hash}")
        yield server.url


@pytest.fixture(scope="session")
def cluster(postgres):
    """None unless TEST_POSTGRES_URL names a Citus coordinator that has workers."""
    return Cluster.at(postgres)


@pytest.fixture(scope="session")
def fresh_database(postgres, cluster):
    """On a cluster, its tables are distributed."""
    template = new_database(postgres)
    engine = create_engine(template)
    migrate(engine)
    engine.dispose()
    if cluster:
        cluster.make_template(template)
        return lambda: cluster.copy(template)
    return lambda: new_database(postgres, conninfo_to_dict(template)["dbname"])


@pytest.fixture(scope="session")
def code_of_release(tmp_path_factory):
    """Gives the folder that holds a released commit's code. Each commit is unpacked once."""
    return cache(lambda commit: code_of(commit, tmp_path_factory.mktemp("release")))


@pytest.fixture(scope="session")
def release_code(code_of_release):
    """The code of the first release."""
    return code_of_release(FIRST_RELEASE)


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    """Runs a test once for each released commit."""
    return request.param


@pytest.fixture(scope="session", autouse=True)
def _own_state_folder(tmp_path_factory):
    """Or `mifir submit` would keep its notes in the home folder of whoever runs the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session")
def forks():
    with closing(Forks()) as servers:
        yield servers


@pytest.fixture(scope="session")
def forked_mifir(forks):
    """Runs a command as `mifir` does, but for the seconds that its imports take."""
    return partial(mifir, fork_server=forks.next())


def _hubs(forks, fresh_database, cluster, folder):
    started, made = [], []

    def start(database_url=None, **options):
        if database_url is None:
            made.append(database_url := fresh_database())
        started.append(Hub(database_url, folder, forks=forks, **options))
        return started[-1].start()

    yield start
    for running in started:
        running.stop()
    for database in made if cluster else ():
        cluster.drop(database)


@pytest.fixture
def new_hub(forks, fresh_database, cluster, tmp_path):
    yield from _hubs(forks, fresh_database, cluster, tmp_path)


@pytest.fixture(scope="module")
def new_module_hub(forks, fresh_database, cluster, tmp_path_factory):
    yield from _hubs(forks, fresh_database, cluster, tmp_path_factory.mktemp("hub"))


@pytest.fixture(scope="module")
def hub(new_module_hub):
    return new_module_hub()


@pytest.fixture(scope="module")
def _unused_mics():
    """Each module has its own hub, so each starts this list again and gets the same MICs."""
    return (
        market.mic
        for market in sorted(packaged().markets.values())
        if market.country in ("GB", "US")
        and not market.expired
        and market.created < date(2022, 1, 1)
        and market.category not in ("APPA", "SINT")
        and market.operating_mic != market.mic
    )


@pytest.fixture
def venue(hub, _unused_mics):
    """A client for a MIC that no other test in the module uses, so that they share a hub."""
    mic = next(_unused_mics)
    client = hub.venue(mic)
    client.mic = mic
    return client


@pytest.fixture
def tape(hub):
    return Tape(hub)
