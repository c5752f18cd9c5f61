"""The release. pyproject.toml takes its number from here."""

import os

VERSION = "1.1.0"


def in_image() -> bool:
    """Whether this is collector's container image, in which nothing can be installed."""
    return "COLLECTOR_IMAGE" in os.environ
