"""The release. pyproject.toml takes its number from here."""

VERSION = "1.1.0"
