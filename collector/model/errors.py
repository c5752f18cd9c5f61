"""Expected failures. Each one's text names its cause and its remedy, and holds no secret."""


class CollectorError(Exception):
    """The command prints this without a traceback, and exits 1."""


class UsageError(CollectorError):
    """Wrong arguments or settings: the command exits 2."""


class Unreadable(CollectorError):
    """A reply or a file that gives no values at all."""


def quoted(text: object, limit: int = 60) -> str:
    """Someone else's text, short and on one line, for use in a message."""
    return repr(one_line(text, limit))


def one_line(text: object, limit: int = 300) -> str:
    """Text that is safe to log, print and store: no control characters, and not too long."""
    words = " ".join(str(text)[: limit * 4].split())
    line = "".join(character if character.isprintable() else "?" for character in words)
    return line if len(line) <= limit else line[: limit - 1] + "…"
