import pytest

from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.model.errors import UsageError
from tests.support.commands import write_settings
from tests.support.enedis_files import KEY, MAPPING
from tests.support.enedis_source import meter, sge_table, source_table

PRODUCER = {"name": "Solar SAS", "consumption": False, "production": True}


def load(folder, table):
    return loading.load(
        write_settings(folder, "dbname=x", sources={"sites": table}), PROVIDERS.kinds
    ).sources["sites"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"meters": [meter(directions=["production"])]}, "production, to which no holder consents"),
        ({"meters": [meter(holders=[PRODUCER], data=["tariff"])]}, "needs consumption"),
        (
            {"meters": [meter(holders=[{"name": "A", "consumption": True}])]},
            "production is missing",
        ),
        ({"meters": [meter(holders=[PRODUCER | {"production": "yes"}])]}, "must be true or false"),
        ({"meters": [meter(holders=[PRODUCER | {"production": False}])]}, "no holder who consents"),
        ({"meters": [meter(holders=[PRODUCER] * 3)]}, "one or two holders"),
        ({"meters": [meter("3000")]}, "meters[1].prm is '3000', but a PRM is 14 digits"),
        ({"meters": [meter(), meter()]}, "twice"),
        ({"client_secret": None, "contact_channel": None}, "needs client_secret, contact_channel"),
        ({"request_every": "10m"}, 'under "30m"'),
        ({"grant": "password"}, "grant must be 'authorization_code' or 'client_credentials'"),
        ({"token_url": "http://example.org/token"}, "token_url must start with https://"),
        ({"meters_file": "absent.csv"}, "absent.csv: No such file"),
        ({"keys": [KEY[:-1]]}, "keys[1] is not a key (it has 63 characters)"),
        ({"keys": None, "keys_env": "UNSET_FOR_THIS_TEST"}, "keys_env names"),
        ({"inbox": f"sftp://me:{KEY}@host/in"}, "inbox must not hold a password"),
        ({"inbox": "ftp://me@host/in"}, "inbox must be a folder, or a URL"),
        ({"inbox": "sftp://me@host/in"}, "needs sftp_key_file or sftp_password"),
        ({"host_key": "trust me"}, "host_key must be"),
        ({"ifj": MAPPING | {"status": "a[?"}}, "ifj.status is not JMESPath"),
        ({"ifj": MAPPING | {"step_seconds": 5}}, "ifj.step_seconds must be"),
        ({"ifj": MAPPING | {"curves": {"power": "a"}}}, "ifj.curves.power must be"),
    ],
)
def test_wrong_settings_name_the_key_and_quote_no_secret(tmp_path, change, message):
    with pytest.raises(UsageError) as raised:
        load(tmp_path, source_table("https://gateway.example.org", "inbox") | change)
    assert message in str(raised.value)
    assert KEY[:20] not in str(raised.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cert_file": None, "contract": None}, "it also needs contract, cert_file"),
        ({"login": "me"}, "login must be the e-mail address"),
        ({"contract": "1" * 16}, "contract is too long"),
        ({"client_id": "me"}, "client_id is not a setting"),
        ({"meters": [meter(holders=[PRODUCER | {"name": "A" * 256}])]}, "shorten the name"),
    ],
)
def test_settings_that_sge_would_refuse_are_refused_first(tmp_path, change, message):
    table = sge_table("https://sge.example.org", "inbox") | {"cert_file": "sge.pem"}
    with pytest.raises(UsageError, match=message):
        load(tmp_path, table | change)


def test_a_source_with_no_meters_needs_no_credentials_and_reads_keys_from_a_file(tmp_path):
    (tmp_path / "keys").write_bytes(
        f"\ufeff# new\r\n{KEY.upper()}\r\n{KEY[:32]}:{KEY[32:]}".encode()
    )
    source = load(tmp_path, {"kind": "enedis", "inbox": "in", "keys_file": "keys"})
    assert source.inbox == tmp_path / "in"
    assert [len(key) for key in source.keys] == [64, 65]
    assert KEY[:20] not in (repr(source) + source.model_dump_json()).lower()


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("sftp://me@host/srv/in", ("me", "host", 22, "/srv/in")),
        ("sftp://me%40x@[::1]:2222/~/my%20in", ("me@x", "::1", 2222, "my in")),
        ("sftp://me@host", ("me", "host", 22, ".")),
    ],
)
def test_an_sftp_url_names_user_host_port_and_folder(tmp_path, url, address):
    source = load(tmp_path, {"kind": "enedis", "inbox": url, "sftp_password": "secret"})
    assert source.inbox == address
    assert source.fingerprint


def test_an_empty_mapping_is_no_mapping(tmp_path):
    assert load(tmp_path, source_table("http://127.0.0.1:1", tmp_path) | {"ifj": {}}).ifj is None


def test_what_is_asked_for_and_not_mapped_is_warned_of(tmp_path):
    table = source_table("https://enedis.invalid", tmp_path) | {"ifj": MAPPING | {"indexes": "a"}}
    assert load(tmp_path, table).warnings() == []
    [warning] = load(tmp_path, table | {"meters": [meter(holders=[PRODUCER])]}).warnings()
    assert warning.startswith("ifj.curves: active_injected is asked for and not mapped")
    [warning] = load(tmp_path, table | {"meters": [meter(data=["tariff"])]}).warnings()
    assert warning.startswith('ifj.tariff: "tariff" is asked for and not mapped')
