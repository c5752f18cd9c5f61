"""The most that we read from anyone. Each is far above real use, and past it we refuse at once."""

from collector.model.time import DAY, HOUR, Minute

REPLY_BYTES = 96 * 2**20
"""A reply, once inflated. RTE's largest, 2,900 points for 30 minutes, is about 45 MB."""

FILE_BYTES = 384 * 2**20
"""A provider's file, and all that it inflates to. Two years of R63, indented, are 250 MB."""

DOCUMENT_BYTES = 16 * 2**20
"""A file whose JSON is kept in `metering.documents`. A larger one is still read."""

JSON_NESTING = 32
"""Levels in a JSON document. For XML, libxml2 stops at 256."""

JSON_FIELDS = 16_000_000
"""Fields and items in a JSON document. Two years of four quantities in R63 have 6 million."""

XML_NODES = 8_000_000
"""Elements and attributes in an XML document. Two years of four quantities have 3.4 million."""

ARCHIVE_NESTING = 4
"""Layers of encryption, zip and gzip around a file."""

MEMBERS = 10_000
"""Files within one file, at all depths."""

WORKBOOK_CELLS = 16_000_000
"""Cells in a workbook. A sheet that is full of R63's rows has 13.6 million."""

VALUES = 2_500_000
"""Values in a provider's file. Two years of four quantities, both ways, are 1.7 million."""

TABLE_VALUES = 1_000_000_000
"""Values in a plain table: a year of 1,900 one-minute curves."""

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
