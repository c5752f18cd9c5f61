"""Whether this is collector's container image, in which nothing can be installed."""

import os


def in_image() -> bool:
    return "COLLECTOR_IMAGE" in os.environ
