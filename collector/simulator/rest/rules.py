"""What the guide fixes, and settings for what it leaves open."""

from dataclasses import dataclass, field
from datetime import timedelta
from typing import Literal

MAX_URL_LENGTH = 2048
PRODUCT_NAMES = ("active_power_in", "active_power_out", "reactive_power_in", "reactive_power_out")


def _spans() -> dict[str, timedelta]:
    return {"PT1M": timedelta(hours=25), "PT5M": timedelta(hours=48), "PT10M": timedelta(hours=72)}


@dataclass(slots=True)
class RestRules:
    in_means: Literal["injected", "withdrawn"] = "injected"
    max_span: dict[str, timedelta] = field(default_factory=_spans)
    max_points: int = 100
    max_bytes: int = 7_000_000
    indent: int | None = None
    status_labels: bool = False
    """`as_provided` in place of `A04`, and so on."""
    placeholders: bool = False
    """A past step that is not published yet comes as A02, where it would be left out."""
    list_future_steps: bool = True
    """Whether a future step is an entry with empty fields, or is left out."""


def speed_code(number: int) -> str:
    return f"RAW_METERING_DATA_SPEED_F{number:03d}"


def common_code(number: int) -> str:
    return f"COMMON_CHECK_AUTORISATION_F{number:02d}"


OUTSIDE_MANDATE = common_code(6)
ERROR_TEXTS = {
    speed_code(1): "No whole step fits in the window.",
    speed_code(2): "No such product.",
    speed_code(3): "The call names more points than are allowed.",
    speed_code(4): "The window is too long for this resolution.",
    speed_code(5): "No such resolution.",
    speed_code(6): "A point is unknown.",
    speed_code(7): "The window is too long for one-minute steps.",
    common_code(1): "A parameter has no value.",
    common_code(2): "The list of points has a blank in it.",
    common_code(3): "start_date is not written as YYYY-MM-DDThh:mmZ.",
    common_code(4): "end_date is not written as YYYY-MM-DDThh:mmZ.",
    common_code(5): "The window ends before it starts.",
    OUTSIDE_MANDATE: "No mandate covers these points over the whole window.",
}
