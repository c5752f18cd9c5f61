"""First settings for some kinds of source, cut from config.example.toml."""

import json
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from collector.model.errors import UsageError, quoted

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the example inside the package. In a checkout it lies beside it.
_PLACES = (_PACKAGE / "config.example.toml", _PACKAGE.parent / "config.example.toml")

_HEADER = """\
# collector's settings. They hold secrets, so keep this file to yourself. docs/settings.md describes
# every key. A line such as `# key = value` shows a default or an option."""
_TO_FILL = re.compile(r'(?m)^(\w+) = (\[?)(?:"CHANGE"|.*# CHANGE: (.*))$')

Ask = Callable[[str, str, str], str]
"""From a source's name, a key and a hint, to its value. An empty one is left for later."""


def settings(kinds: Sequence[str], ask: Ask) -> str:
    example = next(path for path in _PLACES if path.exists()).read_text(encoding="utf-8")
    paragraphs = example.strip().split("\n\n")
    by_kind = {m[1]: text for text in paragraphs if (m := re.search(r'kind = "(.+?)"', text))}
    if unknown := [kind for kind in kinds if kind not in by_kind]:
        raise UsageError(f"--source {quoted(unknown[0])} must be among {', '.join(by_kind)}.")
    [meters] = (text for text in paragraphs if ".meters]]" in text)
    parts = [_HEADER, *(text for text in paragraphs if text.startswith("[database]"))]
    for kind in (kind for kind in by_kind if kind in kinds):
        text = by_kind[kind]
        if "\n# [sources." in text:
            text = re.sub(r"(?m)^# (?=\[|\w+ = )", "", text)
        repaired = re.search(r'repairs = "(\w+)"', text)
        if repaired and not any(f"[sources.{repaired[1]}]" in part for part in parts):
            text = re.sub("repairs = .*", "points = []   # CHANGE: their EIC codes", text)
        [name] = re.findall(r"\[sources\.(\w+)\]", text)
        parts.append(_TO_FILL.sub(partial(_filled, name, ask), text))
        if "inbox = " in text:
            parts.append(re.sub(r"sources\.\w+", f"sources.{name}", meters))
    return "\n\n".join(parts) + "\n"


def _filled(source: str, ask: Ask, line: re.Match[str]) -> str:
    key, is_list, hint = line.groups("")
    answer = ask(source, key, hint).strip()
    text = answer or "CHANGE"
    value = json.dumps(re.findall(r"[^\s,;]+", text) if is_list else text, ensure_ascii=False)
    return f"{key} = {value}" + (f"   # {hint}" if hint and not answer else "")
