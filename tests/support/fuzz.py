"""Seeded damage to a valid input. FUZZ_ROUNDS sets how much of it a test tries."""

import os
import re
from random import Random

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1500"))
_PIECES = [
    *(b"", b"0", b"-1", b"9" * 25, b"9" * 5000, b"1e999", b"NaN", b"null", b"true", b"[]", b"{}"),
    *(b'""', b"[[1]]", b'{"a":1}', b"\0", b"\xff", b"\\u0000", b"\\ud800", b"&", b"&#0;", b"<a/>"),
    *(b"0001-01-01T00:00+23:59", b"9999-12-31T23:59-23:59", b"PT0M", b"PT7M", b"A03", b"\n", b"~x"),
    *(b"<![CDATA[1]]>", b"<?pi?>", b"1979-05-27", b"inf", "é²٣".encode()),
]


def damaged(original, seed=0):
    """Variants in which a few words are replaced, dropped, repeated or swapped, or bytes cut."""
    random = Random(seed)
    words = re.findall(rb'"[^"\n]*"|[\w.:+-]+|.', original, re.DOTALL)
    for _ in range(ROUNDS):
        mutant = list(words)
        for _ in range(random.randint(1, 3)):
            at, piece = random.randrange(len(mutant)), random.choice(_PIECES)
            mutant[at] = random.choice(
                [
                    piece,
                    piece,
                    b'"' + piece + b'"',
                    random.choice(words),
                    mutant[at] * 2,
                    random.randbytes(2),
                ]
            )
        data = b"".join(mutant)
        yield data if random.random() < 0.95 else data[: random.randrange(len(data) + 1)]
