"""What the guide fixes, and settings for what it leaves open."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta

SOAP_1_1 = "http://schemas.xmlsoap.org/soap/envelope/"
SOAP_1_2 = "http://www.w3.org/2003/05/soap-envelope"
RTE_EIC = "10XFR-RTE------Q"
ACTIVE, REACTIVE = "8716867000016", "8716867000023"
POINT_SPELLINGS = ("marketEvaluationPoint.mRID", "marketEvalutationPoint.mRID")

MAX_POINTS = 100
MAX_MINUTES = 30
HISTORY = timedelta(hours=36)


@dataclass(slots=True)
class SoapRules:
    point_attributes: Collection[str] = POINT_SPELLINGS
    """The guide spells it both ways. Any other spelling gets F29."""
    product_attribute: bool = True
    """The guide describes `product`, yet leaves it out of the names that F29 allows."""
    max_values: int | None = None
    """F10 above this many values, counted as points × products × steps."""
    literal_f05: bool = False
    """F05 also for a window that ended 30 minutes ago or more, which forbids all backfill."""
    mandate_covers_window: bool = False
    """F23 also for a point whose mandate holds today, but not over all of the window."""
    placeholders: bool = False
    """A step that is not published yet comes as A02, where it would be left out."""
    most_minutes: int | None = None
    """A reply stops after so many minutes of its window, and does not say so."""
    unlisted: dict[str, datetime] = field(default_factory=dict)
    """From when each of these points is in a reply only if the call names it."""
    legacy_replies: bool = False
    """Data comes in a SOAP 1.1 envelope as `text/xml`, like the guide's example."""


def fault_code(number: int) -> str:
    return f"SPEED_DATACPT_F{number:02d}"


NOT_SUBSCRIBED, THROTTLED = "COMMON_ACCESS_F02", "COMMON_ACCESS_F03"
FAULT_STATUSES = {NOT_SUBSCRIBED: 403, THROTTLED: 429}
FAULT_TEXTS = {
    NOT_SUBSCRIBED: "This application has no subscription to the API.",
    THROTTLED: "The previous call is too recent.",
    fault_code(2): "A time is not written as YYYY-MM-DDThh:mmZ.",
    fault_code(3): "No such resolution.",
    fault_code(4): "More than 100 points are named.",
    fault_code(5): "The window breaks the 30-minute limit.",
    fault_code(6): "The window has only one of its two bounds.",
    fault_code(7): "The window does not end after it starts.",
    fault_code(8): "Nothing is published for this window.",
    fault_code(10): "The reply would be too large.",
    fault_code(13): "The message is not a valid status request.",
    fault_code(14): "The sandbox has no specimen with this number.",
    fault_code(16): "This company is entitled to no data.",
    fault_code(18): "The window starts 36 hours ago or more.",
    fault_code(20): "More than two products are named.",
    fault_code(21): "Several resolutions are named.",
    fault_code(22): "A point is unknown.",
    fault_code(23): "A point is outside the mandate.",
    fault_code(25): "No whole step fits in the window.",
    fault_code(26): "No such product.",
    fault_code(27): "The start is not a multiple of ten minutes.",
    fault_code(28): "The end is not a multiple of ten minutes.",
    fault_code(29): "An attribute has an unknown name.",
}
