"""EIC codes for made-up metering points."""

from collections.abc import Iterator
from itertools import count

_ALPHABET = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"


def point_codes() -> Iterator[str]:
    """Valid codes, in ascending order and the same for every seed."""
    for number in count(1):
        stem = f"17ZSIM{number:09d}"
        total = sum(_ALPHABET.index(char) * (16 - place) for place, char in enumerate(stem))
        check = _ALPHABET[36 - (total - 1) % 37]
        if check != "-":  # A stem whose check character is the dash is never issued.
            yield stem + check
