"""What each SOAP fault means for the next call."""

import re

from collector.model.calls import CallFailure, Fault
from collector.model.errors import one_line
from collector.parsing.xml import Element

NO_DATA = "SPEED_DATACPT_F08"

_OUR_MISTAKE = "collector should never send this: report it, with the call id"
_FAULTS = {
    "COMMON_ACCESS_F02": (Fault.NOT_SUBSCRIBED, "subscribe to Speed Metering on RTE's portal"),
    "COMMON_ACCESS_F03": (Fault.THROTTLED, "does another program use these credentials?"),
    "SPEED_DATACPT_F04": (Fault.TOO_MANY_POINTS, "fewer points will be asked for"),
    "SPEED_DATACPT_F05": (Fault.NOT_RECENT, "the window is within the guide's limit"),
    "SPEED_DATACPT_F10": (Fault.TOO_MANY_VALUES, "less will be asked for"),
    "SPEED_DATACPT_F13": (Fault.BAD_REQUEST, "check url and soap_action against the WSDL"),
    "SPEED_DATACPT_F14": (
        Fault.BAD_REQUEST,
        "this is the sandbox: set sandbox = true, or mend url",
    ),
    "SPEED_DATACPT_F16": (Fault.NOT_SUBSCRIBED, "check sender_eic, then call RTE's hotline"),
    "SPEED_DATACPT_F18": (Fault.TOO_OLD, "a wider margin will be kept; check this machine's clock"),
    "SPEED_DATACPT_F22": (Fault.POINT_REFUSED, "check the codes in points"),
    "SPEED_DATACPT_F23": (Fault.POINT_REFUSED, "check the mandate for each point"),
    "SPEED_DATACPT_F29": (Fault.MISSPELLED, "the guide's other spelling will be tried"),
    # A wrong date, resolution, period or product: the planner and the settings rule them all out.
    **{
        f"SPEED_DATACPT_F{number:02}": (Fault.BAD_REQUEST, _OUR_MISTAKE)
        for number in (2, 3, 6, 7, 20, 21, 25, 26, 27, 28)
    },
}
_CODE = re.compile(r"\b(?:COMMON|SPEED)_[A-Z_]+_F\d+\b")


def read_fault(fault: Element) -> CallFailure:
    """A SOAP 1.2 or 1.1 fault."""

    def text_of(*names: str) -> str:
        parts = (part for name in names for part in fault.iterfind(f"{{*}}{name}"))
        return " ".join(str(text) for part in parts for text in part.itertext())

    stated = text_of("Code", "faultcode")
    found = _CODE.search(stated) or _CODE.search(" ".join(map(str, fault.itertext())))
    code = one_line(found[0] if found else (stated.split() or ["fault"])[-1], 60)
    kind, remedy = _FAULTS.get(code, (Fault.UNAVAILABLE, "if it lasts, call RTE's hotline"))
    reason = one_line(text_of("Reason", "faultstring"), 200).rstrip(".") or "a fault"
    call_id = one_line(text_of("Detail", "detail"), 100) or None
    return CallFailure(kind, code, f"{reason}; {remedy}", call_id)
