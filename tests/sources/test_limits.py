"""Past a stated limit, a reply is refused with the limit's name. benchmarks/limits.py times it."""

import pytest

from benchmarks.hostile import REPLIES
from collector.model.batch import Batch
from collector.model.errors import Unreadable
from collector.sources.http import Reply
from tests.sources.test_rest import api
from tests.sources.test_soap import API, NOW


@pytest.mark.parametrize("name", REPLIES)
def test_reply_past_a_limit_is_refused(name):
    build, cause = REPLIES[name]
    body = build()
    with pytest.raises(Unreadable, match=cause):
        (API if body.startswith(b"<") else api()).read(Reply(200, body), Batch(NOW))
