"""Enedis's words for points, products, units and quality, in ours."""

import re
from functools import lru_cache

from collector.model.errors import one_line, quoted
from collector.model.indexes import Direction
from collector.model.values import Product, Stage


def skeleton(label: str) -> str:
    """A label without what varies between files: case, spaces, and every e, accented or not.

    The only accent in Enedis's labels is on an e, so this survives any mistake of encoding.
    """
    return re.sub(r"[^a-df-z0-9]", "", label[:200].lower())


_DIRECTIONS: dict[str, Direction] = {
    **dict.fromkeys(map(skeleton, ("CONS", "Consommation", "Soutirage", "withdrawn")), "withdrawn"),
    **dict.fromkeys(map(skeleton, ("PROD", "Production", "Injection", "injected")), "injected"),
}
_STAGES = {
    skeleton(word): stage
    for stage, words in {
        Stage.RAW: ("BRUT", "Brute", "Brutes", "Comptage brut"),
        # Enedis has gone over these, and put estimates in the place of wrong values.
        Stage.VALIDATED: ("BEST", "Corrigé", "Corrigées", "Comptage validé"),
    }.items()
    for word in words
}
_VOLTAGE = ("E", "TENSION")
# Despite their names, the "energies" of a load curve are mean powers.
_QUANTITIES = {
    skeleton(word): quantity
    for quantity, words in {
        "active": ("PA", "EA", "Energie active", "Puissance active", "Puissance moyenne"),
        "inductive": ("PRI", "ERI", "Energie réactive inductive", "Puissance réactive inductive"),
        "capacitive": (
            "PRC",
            "ERC",
            "Energie réactive capacitive",
            "Puissance réactive capacitive",
        ),
    }.items()
    for word in words
}
_PER_UNIT = {
    "kW": {"W": 1000, "KW": 1},
    "kvar": {"VAR": 1000, "WR": 1000, "KVAR": 1, "KWR": 1},
    "V": {"V": 1},
}
_QUALITIES = {
    **dict.fromkeys("RBSTFG", "A04"),
    **dict.fromkeys("HPKD", "A06"),
    "C": "A01",
    "E": "A03",
}


def measure(way: str, quantity: str, unit: str | None) -> tuple[Product, int]:
    """The product, and how many of this unit make one of ours. Raises ValueError.

    With no unit, values are in W, VAr or V.
    """
    if quantity.strip().upper() in _VOLTAGE:
        product = Product.VOLTAGE
    elif skeleton(quantity) not in _QUANTITIES:
        raise ValueError(f"its quantity {quoted(quantity)} is not that of a load curve")
    else:
        product = Product(f"{_QUANTITIES[skeleton(quantity)]}_{direction(way)}")
    if unit is None:
        return product, max(_PER_UNIT[product.unit].values())
    return product, divisor(product, unit)


def divisor(product: Product, unit: str) -> int:
    """How many of this unit make one of ours. Raises ValueError."""
    if (found := _PER_UNIT[product.unit].get(unit.strip().upper())) is None:
        raise ValueError(f"its unit {quoted(unit)} is not one of {product}")
    return found


def direction(word: str) -> Direction:
    """Raises ValueError."""
    if (found := _DIRECTIONS.get(skeleton(word))) is None:
        raise ValueError(f"its direction {quoted(word)} is neither CONS nor PROD")
    return found


def names_a_measure(word: str) -> bool:
    """Whether it is a load curve's quantity or direction."""
    return skeleton(word) in _DIRECTIONS | _QUANTITIES or word.upper() in _VOLTAGE


def stage(word: str) -> Stage | None:
    return _STAGES.get(skeleton(word))


def direction_in(words: str) -> Direction:
    """From a title or a file's name. Raises ValueError."""
    stems = {"withdrawn": "conso|soutir", "injected": "prod|inject"}
    if len(found := [way for way, stem in stems.items() if re.search(stem, words.lower())]) != 1:
        raise ValueError(f"{quoted(words)} does not say whether it is consumption or production")
    return direction(found[0])


@lru_cache(maxsize=256)
def quality(nature: str, likelihood: str = "") -> str | None:
    """The ENTSO-E code. A letter that we do not know is kept, and ranks as doubtful."""
    if re.fullmatch(r"1([.,]0+)?", likelihood.strip()):
        return "A05"
    code = nature.strip().upper()
    return None if code in ("", "NULL") else _QUALITIES.get(code) or one_line(code, 16)


def step(label: str, minutes: str) -> int:
    """The step that an XML element states. Raises ValueError."""
    if not re.fullmatch(r"[0-9]{1,3}", minutes):
        raise ValueError(f"its {label} {quoted(minutes)} is not a number of minutes")
    return int(minutes)


def text(raw: object) -> str:
    """A field that should be text. Enedis also writes "null" for nothing."""
    written = "" if raw is None else str(raw).strip()
    return "" if written.lower() == "null" else written
