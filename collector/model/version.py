"""The release. pyproject.toml takes its number from here."""

VERSION = "1.2.0"
