import asyncio
from datetime import UTC, datetime

from collector.cli.providers import PROVIDERS
from collector.config.settings import Settings
from collector.daemon.context import Context
from collector.model.batch import Batch
from collector.rte import sandbox
from collector.rte.worker import RteWorker
from tests.support.providers import provider, soap


def test_check_says_what_it_made_of_all_seven_specimens(database):
    async def check():
        return [
            finding async for finding in RteWorker("speed", Context(settings, database)).check()
        ]

    with provider() as simulator:
        source = soap(simulator, url=f"{simulator.url}/soap/sandbox", sandbox=True)
        settings = Settings.model_validate(
            {"sources": {"speed": source}}, context={"kinds": PROVIDERS.kinds}
        )
        findings = {f.subject: (f.level, f.text) for f in asyncio.run(check())}
    assert [findings[f"sandbox {n}"][0] for n in range(1, 8)] == ["ok"] * 7
    assert findings["sandbox 2"][1] == "480 values of 4 points, every 1 min"
    assert (
        findings["sandbox 3"][1] == "48 values of 4 points, every 10 min, 4 incomplete, 4 missing"
    )
    assert findings["sandbox 7"][1].endswith("1 rejected")


def test_a_specimen_that_differs_from_the_guide_is_a_warning():
    found = sandbox.judge("sandbox 4", sandbox.SPECIMENS["4"], Batch(datetime.now(UTC)))
    assert found.level == "warning"
    assert "The guide describes 4 points, every 1 min, some missing" in found.text


def test_an_interval_under_the_quota_is_a_warning_except_on_loopback():
    def warnings(url):
        source = soap(type("Simulator", (), {"url": url}), call_interval="30s")
        return Settings.model_validate(
            {"sources": {"speed": source}}, context={"kinds": PROVIDERS.kinds}
        ).warnings()

    [warning] = warnings("https://provider.invalid")
    assert warning.startswith("sources.speed.call_interval: RTE allows one call a minute")
    assert warnings("http://127.0.0.1") == []
