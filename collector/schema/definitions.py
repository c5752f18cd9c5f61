"""The record of which views and functions are installed."""

from sqlalchemy import Table, Text

from collector.schema import metadata, required

# One row: the release that installed the files of sql/, and their SHA-256.
definitions = Table("definitions", metadata, required("release", Text), required("digest", Text))
