"""Hide what is private in a text, and keep its shape.

What is private cannot be listed, as a provider may send any name. So a word is hidden unless it is
known to be harmless.
"""

import ast
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_MADE_UP_NAMES = ("simulator", "demo")
_WORD = re.compile(r"[^\W_]+")
_PIECE = re.compile(
    r"""(?<![^\W_])(?:
      (?P<kept>20\d\d-\d\d-\d\d(?:[T\ ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?
             | \d\d/\d\d/20\d\d | \d\d:\d\d(?::\d\d)?
             | [A-Z]\d\d | PT\d{1,4}[HMS] | HTTP[_\ ]\d{3} | (?i:utf-(?:8|16)|iso-8859-15?))
    | (?P<point>\d\d[A-Z][A-Z0-9-]{13} | \d{14})
    )(?![^\W_]) | [^\W_]+""",
    re.VERBOSE,
)
_IDENTIFIER = re.compile(r"[@$]?[^\W\d][\w.:-]{0,79}")
_FIGURES = re.compile(r"\d{4}|(?:\d\D*){6}")
_NAMESPACE = re.compile(r"(urn:|https?://)[\w.:/#-]{1,120}")
_SHORTEST_TO_SEARCH = 4


class Mask:
    def __init__(self) -> None:
        self._secrets: set[str] = set()
        self._names: set[str] = set()
        self._harmless = set(_own_words())
        self._points: dict[str, int] = {}

    def hide_secrets(self, secrets: Iterable[str]) -> None:
        self._secrets |= {secret for secret in secrets if len(secret) >= _SHORTEST_TO_SEARCH}

    def hide_names(self, names: Iterable[str]) -> None:
        """Their words are hidden even where they would pass as harmless."""
        self._names |= {word for name in names for word in _WORD.findall(name.casefold())}

    def text(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "[secret]")
        return _PIECE.sub(self._piece, text)

    def label(self, text: str) -> str:
        """The name of an element, a key, a column or an error. It stays, unless it may be data."""
        if not _IDENTIFIER.fullmatch(text) or _FIGURES.search(text) or self._is_known_private(text):
            return self.text(text)
        # A mapping in the settings, or an error's text, may speak of it too.
        self._harmless.update(_WORD.findall(text.casefold()))
        return text

    def namespace(self, text: str) -> str:
        """An XML namespace names a schema and its version, which a reader has to match."""
        is_plain = _NAMESPACE.fullmatch(text) and not re.search(r"\d{6}", text)
        return text if is_plain and not self._is_known_private(text) else self.text(text)

    def _is_known_private(self, text: str) -> bool:
        has_secret = any(secret in text for secret in self._secrets)
        return has_secret or any(map(self._holds_name, _WORD.findall(text.casefold())))

    def _holds_name(self, word: str) -> bool:
        if word in self._names or word in self._harmless:
            return word in self._names
        return any(len(name) >= _SHORTEST_TO_SEARCH and name in word for name in self._names)

    def _piece(self, found: re.Match[str]) -> str:
        piece = found[0]
        if found["point"]:
            number = self._points.setdefault(piece, len(self._points) + 1)
            return f"POINT{number:0{len(piece) - 5}}"
        word = piece.casefold()
        if word not in self._names and (found["kept"] or word in self._harmless):
            return piece
        return "".join("9" if c.isnumeric() else "A" if c.isupper() else "a" for c in piece)


@cache
def _own_words() -> frozenset[str]:
    """The words of collector's own messages, and of the formats that it reads."""
    words = {"true", "false", "null"}
    for path in _PACKAGE.rglob("*.py"):
        if path.relative_to(_PACKAGE).parts[0] in _MADE_UP_NAMES:
            continue
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                words.update(_WORD.findall(str(node.value).casefold()))
    return frozenset(word for word in words if not word[0].isdigit())
