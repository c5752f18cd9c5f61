"""Past a stated limit, input is refused with the limit's name. benchmarks/memory.py times it."""

import pytest

from benchmarks.hostile import FILES, KEY, REPLIES
from collector.model import limits
from collector.model.batch import Batch
from collector.model.errors import Unreadable
from collector.net.http import Reply
from tests.rte.rest.test_messages import api
from tests.rte.soap.test_messages import API, NOW
from tests.support.enedis_files import read, refusal


@pytest.mark.parametrize("name", REPLIES)
def test_reply_past_a_limit_is_refused(name):
    build, cause = REPLIES[name]
    body = build()
    with pytest.raises(Unreadable, match=cause):
        (API if body.startswith(b"<") else api()).read(Reply(200, body), Batch(NOW))


@pytest.mark.parametrize("name", FILES)
def test_file_past_a_limit_is_refused(name, monkeypatch):
    for limit in ("FILE_BYTES", "VALUES", "JSON_FIELDS", "XML_NODES", "WORKBOOK_CELLS"):
        monkeypatch.setattr(limits, limit, getattr(limits, limit) // 32)
    build, cause = FILES[name]
    assert cause in refusal(read(build(), keys=[KEY.hex()]))
