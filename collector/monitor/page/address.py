"""Read the query of an address, and write links."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date, datetime
from urllib.parse import urlencode

from collector.model.time import PARIS, Minute, parse_moment, to_minute

_LONGEST_TEXT = 200


class BadAddress(Exception):
    pass


class Query:
    """Each method raises BadAddress, and gives "" or None for a key that is absent."""

    def __init__(self, fields: Mapping[str, str]) -> None:
        self._fields = fields

    def text(self, key: str) -> str:
        text = " ".join(self._fields.get(key, "").split())
        if len(text) > _LONGEST_TEXT or not text.isprintable():
            raise BadAddress(f"{key} must be at most {_LONGEST_TEXT} printable characters.")
        return text

    def choice(self, key: str, choices: Collection[str]) -> str:
        text = self.text(key)
        if text and text not in choices:
            raise BadAddress(f"{key} must be one of {', '.join(choices)}.")
        return text

    def page_number(self, key: str) -> int:
        text = self.text(key) or "1"
        if not text.isdecimal():
            raise BadAddress(f"{key} must be a whole number.")
        return int(text)

    def time(self, key: str) -> Minute | None:
        text = self.text(key)
        try:
            # In an address, the + of an offset stands for a space.
            moment = parse_moment(text.replace(" ", "+") if "T" in text else text) if text else None
        except ValueError as error:
            raise BadAddress(f"{key} {error}.") from None
        return to_minute(moment) if moment else None

    def repeated_time(self, key: str) -> list[Minute]:
        """Both meanings of a time in the hour that October repeats. Empty for any other text."""
        with suppress(ValueError, OverflowError):
            given = datetime.fromisoformat(self.text(key))
            first, second = (to_minute(given.replace(tzinfo=PARIS, fold=n)) for n in (0, 1))
            if given.tzinfo is None and first < second:
                return [first, second]
        return []

    def day(self, key: str) -> date | None:
        minute = self.time(key)
        return None if minute is None else paris_day(minute)


def paris_day(minute: Minute) -> date:
    return datetime.fromtimestamp(minute * 60, PARIS).date()


def link(*parts: Mapping[str, object], **fields: object) -> str:
    """Relative, so that the page works under any path of a proxy. Empty fields are left out."""
    merged = {key: value for part in (*parts, fields) for key, value in part.items()}
    return "?" + urlencode({key: value for key, value in merged.items() if value}, safe=":")
