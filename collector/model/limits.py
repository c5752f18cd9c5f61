"""The most that we read from anyone. Each is far above real use, and past it we refuse at once."""

from collector.model.time import DAY, HOUR, Minute

REPLY_BYTES = 96 * 2**20
"""A reply, once inflated. RTE's largest, 2,900 points for 30 minutes, is about 45 MB."""

FILE_BYTES = 128 * 2**20
"""A file, and all that it inflates to."""

DOCUMENT_BYTES = 16 * 2**20
"""A file whose JSON is kept in `metering.documents`. A larger one is still read."""

JSON_NESTING = 32
"""Levels in a JSON document. For XML, libxml2 stops at 256."""

JSON_FIELDS = 5_000_000
"""Fields and items in a JSON document. A REST reply of 7 MB has 300,000."""

XML_NODES = 2_500_000
"""Elements and attributes in an XML document. RTE's largest reply has 1.2 million."""

ARCHIVE_NESTING = 4
"""Layers of encryption, zip and gzip around a file."""

MEMBERS = 10_000
"""Files within one file, at all depths."""

WORKBOOK_CELLS = 2_000_000
"""Cells in a workbook. Two years of a curve in two columns are 210,000."""

VALUES = 2_000_000
"""Values in one file."""

REPLY_VALUES = 1_000_000
"""Values in one SOAP reply. RTE's largest has 350,000."""

SERIES = 50_000
"""Series in one reply or file."""

MAGNITUDE = 1e9
"""The size of a value, in kW, kvar or V."""

INDEX_MAGNITUDE = 1e12
"""The size of an index, which adds up over a meter's life."""

OLDEST: Minute = 10_957 * DAY
"""2000-01-01: nothing earlier was metered this way, and each month costs a partition."""

FUTURE = HOUR
"""How far ahead of our clock a step may start."""
