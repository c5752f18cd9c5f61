"""What each REST error means for the next call."""

from typing import Any

from collector.model.calls import CallFailure, Fault
from collector.model.errors import one_line
from collector.model.values import point_code
from collector.net.http import Reply

_SPEED, _ACCESS = "RAW_METERING_DATA_SPEED_F00", "COMMON_CHECK_AUTORISATION_F0"
_OUR_MISTAKE = (Fault.BAD_REQUEST, "collector should never send this: report it, with the call id")
_ERRORS = {
    f"{_SPEED}3": (Fault.TOO_MANY_POINTS, "fewer points will be asked for"),
    f"{_SPEED}4": (Fault.TOO_LONG, "a shorter period will be asked for"),
    f"{_SPEED}7": (Fault.TOO_LONG, "a shorter period will be asked for"),
    f"{_SPEED}6": (Fault.POINT_REFUSED, "check the codes in points"),
    # This one comes as a 403, but it is no failure to log in.
    f"{_ACCESS}6": (Fault.PERIOD_REFUSED, "check the mandate for each point"),
    # A wrong period, product, resolution, date or list: the planner and the settings rule them out.
    **dict.fromkeys([f"{_SPEED}{number}" for number in (1, 2, 5)], _OUR_MISTAKE),
    **dict.fromkeys([f"{_ACCESS}{number}" for number in (1, 2, 3, 4, 5)], _OUR_MISTAKE),
}


def read_error(reply: Reply, document: dict[str, Any]) -> CallFailure:
    """`document` is empty where the body was not JSON."""
    by_status = reply.refusal()
    code = one_line(document.get("error") or document.get("error_code") or by_status.code, 60)
    fault, remedy = _ERRORS.get(code, (by_status.fault, by_status.text))
    reason = one_line(document.get("error_description") or "", 200).rstrip(".")
    details = document.get("error_details")
    details = details if isinstance(details, dict) else {}
    named = details.get("service_point_codes")
    return CallFailure(
        fault,
        code,
        f"{reason}; {remedy}" if reason else remedy,
        call_id=one_line(details.get("transaction_id") or document.get("transaction_id") or "", 100)
        or reply.call_id,
        wait=reply.wait,
        status=reply.status,
        points=tuple(point_code(str(point)) for point in named) if isinstance(named, list) else (),
    )
