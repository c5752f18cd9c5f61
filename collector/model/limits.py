"""The most that we read from anyone. Each is far above real use, and past it we refuse at once."""

from collector.model.time import DAY, HOUR, Minute

REPLY_BYTES = 96 * 2**20
"""A reply, once inflated. RTE's largest, 2,900 points for 30 minutes, is about 45 MB."""

FILE_BYTES = 128 * 2**20
"""A file, and all that it inflates to."""

JSON_NESTING = 32
"""Levels in a JSON document. For XML, libxml2 stops at 256."""

XML_TAGS = 5_000_000
"""Tags and attributes in an XML document. RTE's largest reply has 2 million."""

ARCHIVE_NESTING = 4
"""Layers of encryption, zip and gzip around a file."""

VALUES = 2_000_000
"""Values in one reply or file."""

SERIES = 50_000
"""Series in one reply or file."""

MAGNITUDE = 1e9
"""The size of a value, in kW, kvar or V."""

OLDEST: Minute = 10_957 * DAY
"""2000-01-01: nothing earlier was metered this way, and each month costs a partition."""

FUTURE = HOUR
"""How far ahead of our clock a step may start."""
