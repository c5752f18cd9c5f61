import re
import subprocess
import tempfile
from collections import Counter
from datetime import timedelta
from pathlib import Path

import pytest

from collector.cli.providers import PROVIDERS
from collector.config import loading
from collector.config.exposure import exposed_secrets
from collector.config.placeholders import placeholders
from collector.config.settings import DatabaseSettings, HttpSettings, Settings, StorageSettings
from collector.enedis.settings import Meter
from collector.model.errors import UsageError
from tests.support.checkout import ROOT
from tests.support.commands import collector, daemon, eventually, write_settings
from tests.support.fuzz import damaged
from tests.support.tls import certificate

EXAMPLE = (ROOT / "config.example.toml").read_text()
UNCOMMENTED = re.sub(r"(?m)^# (\[|\w+ = )", r"\1", EXAMPLE)
SOAP = """
[sources.speed]
kind = "rte-soap"
url = "https://rte.invalid/soap"
client_id = "id"
sender_eic = "17X100000000001V"
"""
VALID = SOAP + 'client_secret = "hush-hush"\n'
REST = '[sources.view]\nkind = "rte-rest"\nclient_id = "i"\nclient_secret = "s"\n'


def parse(text, path=Path("config.toml")):
    return loading.parse(text.encode() if isinstance(text, str) else text, path, PROVIDERS.kinds)


def mistakes(text):
    with pytest.raises(UsageError) as caught:
        parse(text)
    return str(caught.value)


def test_example_is_valid_and_shows_the_true_defaults():
    plain, full = parse(EXAMPLE), parse(UNCOMMENTED)
    assert list(full.sources) == ["speed", "view", "sites", "third_party"]
    assert full.warnings() == []
    assert "sources.sites.client_id" in " ".join(placeholders(full))
    assert full.storage.model_copy(update={"keep_for": None}) == plain.storage
    assert full.http.listen == plain.http.listen
    assert full.sources["speed"].model_dump(exclude={"recheck", "token_url"}) == plain.sources[
        "speed"
    ].model_dump(exclude={"recheck", "token_url"})
    assert full.sources["speed"].token_url == plain.sources["speed"].token_address


def test_docs_name_every_key():
    docs = (ROOT / "docs/settings.md").read_text()
    tables = (
        Settings,
        DatabaseSettings,
        HttpSettings,
        StorageSettings,
        *PROVIDERS.kinds.values(),
        Meter,
    )
    keys = {key for table in tables for key in table.model_fields}
    assert {key for key in keys if not re.search(rf"[`\[.]{key}[`\].]", docs)} == set()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            VALID.replace("01V", "1V"),
            "sources.speed.sender_eic has 15 characters, and an EIC code has 16.",
        ),
        (VALID + "histroy = 1", "sources.speed.histroy is not a setting. Did you mean history?"),
        (VALID + "history = 36", "sources.speed.history must be a duration in quotes"),
        (VALID + 'call_interval = "1ms"', 'sources.speed.call_interval must be at least "100ms".'),
        (
            VALID + 'resolution = "PT15M"',
            "sources.speed.resolution must be 'PT1M', 'PT5M' or 'PT10M'.",
        ),
        (VALID + 'points = ["17Z000000000001G", "a,b"]', "sources.speed.points[2] is 'a,b', but"),
        (VALID + 'client_secret_env = "X"', "sources.speed.client_secret is given twice"),
        (VALID.replace("https", "http"), "sources.speed.url must start with https://"),
        (
            VALID + 'token_url = "http://127.0.0.1.invalid/"',
            "sources.speed.token_url must start with https://",
        ),
        (VALID.replace("rte-soap", "soap"), 'sources.speed.kind must be "rte-soap"'),
        (VALID.replace("speed", "import"), "sources.import is the source of what"),
        (SOAP, "sources.speed.client_secret is missing: add it, or client_secret_file"),
        (
            SOAP + 'client_secret_file = "/absent"',
            "sources.speed.client_secret_file cannot be read: /absent",
        ),
        (
            SOAP + 'client_secret_env = "UNSET_"',
            "client_secret_env names the environment variable 'UNSET_'",
        ),
        (REST + 'points = ["A"]', "sources.view.in_means is missing: RTE does not say"),
        (REST + 'in_means = "injected"', "sources.view needs points"),
        (VALID + REST + 'in_means = "injected"\nrepairs = "sped"', "choose among speed"),
        ('[http]\nlisten = "9464"', "http.listen must be an address and a port"),
        ("state_dir = “x”", "this is not TOML"),
    ],
)
def test_mistake_names_the_file_the_key_and_the_fix(text, message):
    found = mistakes(text)
    assert found.startswith("config.toml: ")
    assert message in found


def test_several_mistakes_are_reported_together_with_exit_2(tmp_path):
    config = tmp_path / "config.toml"
    config.write_text("[htp]\n" + SOAP + 'client_secret_file = "absent"\nhistory = "long"')
    lines = collector("check", "--offline", config=config, expect=2).stderr.splitlines()
    assert sorted(line.split()[1] for line in lines) == [
        "htp",
        "sources.speed.client_secret_file",
        "sources.speed.history",
    ]


@pytest.mark.parametrize(
    "text",
    [
        SOAP + "client_secret = ['hush-hush']",
        SOAP + 'client_secrt = "hush-hush"',
        SOAP + "client_secret = hush-hush",
        VALID.replace("https://", "https://me:hush-hush@"),
        '[database]\nurl = "postgresql://me:hush-hush%zz@db/x"',
        '[database]\nurl = "postgresql://me:a@hush-hush@db/x"',
        '[database]\nurl = "postgresql://me:hush-hush/a@db/x"',
    ],
)
def test_mistake_never_quotes_a_secret(text):
    assert "hush" not in mistakes(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_saved_on_windows_reads_the_same(encoding):
    text = (
        VALID
        + 'points = [" 17z000000000001g ", "17Z000000000001G"]\n'
        + '[points.17z000000000001g]\nname = "Usine à gaz"\n'
    )
    settings = parse(text.replace("\n", "\r\n").encode(encoding))
    assert settings.sources["speed"].points == ("17Z000000000001G",)
    assert settings.points["17Z000000000001G"].name == "Usine à gaz"


def test_secret_comes_trimmed_from_the_environment_or_the_file_that_is_named(tmp_path, monkeypatch):
    def secret(line):
        source = parse(SOAP + line, tmp_path / "config.toml").sources["speed"]
        return source.client_secret.get_secret_value()

    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbfbeside\r\n")
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials/secret").write_text("systemd\n")
    monkeypatch.setenv("SECRET", " variable ")
    assert secret('client_secret_env = "SECRET"') == "variable"
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    assert secret('client_secret_file = "secret"') == "beside"
    assert secret(f'client_secret_file = "{tmp_path}/credentials/secret"') == "systemd"


@pytest.mark.parametrize(
    ("text", "exposed"),
    [
        (VALID, ["config.toml"]),
        ('[database]\nurl = "postgresql://me:hush@db/x"', ["config.toml"]),
        ('[database]\nurl = "host=db"\ndirect_url = "host=db password = hush"', ["config.toml"]),
        ('[database]\nurl = "postgresql://me@db:5432/x"\npassword_env = "PATH"', []),
        (SOAP + 'client_secret_file = "secret"\ncert_file = "both.pem"', ["both.pem", "secret"]),
        (SOAP + 'client_secret_file = "closed/secret"', []),
        ('[http]\ncert_file = "secret"\nkey_file = "both.pem"', ["both.pem"]),
    ],
)
def test_secret_that_all_may_read_is_named_with_a_command_that_hides_it(text, exposed):
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "closed").mkdir(0o700)
        files = {"config.toml": text, "secret": "hush", "closed/secret": "hush"}
        files["both.pem"] = certificate(folder / "both.pem").read_text()
        for file, content in files.items():
            (folder / file).write_text(content)
            (folder / file).chmod(0o644)
        settings = loading.load(folder / "config.toml", PROVIDERS.kinds)
        found = exposed_secrets(settings)
        assert [Path(sentence.split()[0]).name for sentence in found] == exposed
        for sentence in found:
            subprocess.run(sentence.split("`")[1], shell=True, check=True)
        assert exposed_secrets(settings) == []


def test_check_fails_and_run_warns_where_all_may_read_a_secret(tmp_path, url):
    config = write_settings(tmp_path, None, database={"url": url, "password": "hush"})
    config.chmod(0o644)
    assert "chmod" in collector("check", "--offline", config=config, expect=1).stdout
    with daemon(config) as process:
        eventually(lambda: re.search("chmod.*warning|warning.*chmod", process.log.read_text()))


@pytest.mark.parametrize("text", ["CHANGE", "changeme", "<your client id>", "${RTE_ID}", "$RTE_ID"])
def test_placeholder_is_found(text):
    assert placeholders(parse(VALID + '[points.A]\nname = "CHANGE"')) == []
    found = placeholders(parse(VALID.replace("hush-hush", text).replace('"id"', f'"{text}"')))
    keys = [sentence.split()[0] for sentence in found]
    assert keys == ["sources.speed.client_id", "sources.speed.client_secret"]


def test_example_does_not_pass_the_check_until_it_is_filled_in():
    error = collector("check", "--offline", config=ROOT / "config.example.toml", expect=2).stderr
    assert [line.split()[1].split(".")[-1] for line in error.splitlines()] == [
        "url",
        "client_id",
        "client_secret",
    ]


def test_durations_are_read_in_every_unit():
    source = parse(VALID + 'recheck = ["250ms", "61s", "30m", "1h30m", "0.5d"]').sources["speed"]
    assert source.recheck == tuple(timedelta(seconds=s) for s in (0.25, 61, 1800, 5400, 43200))


def test_doubtful_settings_are_warned_of():
    warnings = parse(
        VALID + 'points = ["17Z0010000001A"]\nresolution = "pt10m"\nhistory = "5d"'
    ).warnings()
    assert [warning.split(":")[0].split(".")[-1] for warning in warnings] == [
        "points",
        "resolution",
        "history",
    ]


def test_new_secret_keeps_what_was_learned_and_any_other_change_does_not():
    def fingerprint(text):
        return parse(text).sources["speed"].fingerprint

    assert (
        fingerprint(VALID)
        == fingerprint(VALID.replace("hush", "shh"))
        != fingerprint(VALID + 'history = "1h"')
    )


def test_damaged_settings_give_settings_or_a_usage_error():
    ends = Counter()
    for mutant in damaged(re.sub(r"(?m)#.*$", "", UNCOMMENTED).encode()):
        try:
            ends["read"] += isinstance(parse(mutant).warnings(), list)
        except UsageError:
            ends["refused"] += 1
    assert min(ends["read"], ends["refused"]) > 10
