"""Values, uncertainties, limits and units as text, the same in every output."""

import math
import re
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from wppm.core.result import Estimate, Interval

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "^")
WHICH_ERROR = (
    "Compare like specimens by the uncertainty; for an absolute value add the systematic in quadrature."
)


def decimals_of(uncertainty: float) -> int:
    """The place of its second digit, once it is rounded. Negative to the left of the point."""
    return 1 - int(f"{uncertainty:.1e}".partition("e")[2])


def fixed(number: float, decimals: int) -> str:
    return f"{round(number, decimals) + 0.0:.{max(decimals, 0)}f}"


def _power(size: float) -> int:
    """The power of ten to take out."""
    power = math.floor(math.log10(size))
    return 0 if -4 <= power <= 5 else power


def _pair(first: float, word: str, second: float, uncertainty: float) -> str:
    power = _power(max(abs(first), abs(second)))
    decimals = min(decimals_of(uncertainty) + power, 10)
    text = f" {word} ".join(fixed(number / 10.0**power, decimals) for number in (first, second))
    return f"({text})e{power}" if power else text


def short(number: str) -> str:
    return re.sub(r"e\+0?", "e", number)


def format_estimate(value: float | None, esd: float | None) -> str:
    """The esd to two digits and the value to match: 7.49 ± 0.34, or (5.24 ± 0.41)e16."""
    if value is None or not math.isfinite(value):
        return "unknown"
    if not esd or not math.isfinite(esd):
        return f"{value:.7g}"
    if esd > 1000 * abs(value) > 0:
        return short(f"{value:.3g} ± {esd:.1g}")
    return _pair(value, "±", esd, esd)


def format_interval(interval: Interval) -> str:
    """6.8 to 8.2, (4.5 to 6.1)e16, > 1.16e18, or unlimited."""
    low, high = interval
    if low is None or high is None:
        limit = short(f"< {high:.3g}" if high is not None else f"> {low:.3g}" if low is not None else "")
        return limit or "unlimited"
    if not high > low or high > 30 * low > 0:
        return short(f"{low:.3g} to {high:.3g}")
    return _pair(low, "to", high, (high - low) / 4)


def rounded_limit(side: str, value: float) -> float:
    """To two digits, so that it stays true."""
    rounding = ROUND_FLOOR if side == "lower" else ROUND_CEILING
    return float(Context(2, rounding).create_decimal(f"{value:.12g}"))


def format_limit(side: str, value: float) -> str:
    return short(f"{'>' if side == 'lower' else '<'} {rounded_limit(side, value):g}")


def format_total(entry: Estimate) -> str:
    """With the total uncertainty."""
    if entry.limit:
        return format_limit(*entry.limit)
    unknown = " ± ?" if entry.esd is None and entry.value is not None and not entry.held else ""
    return format_estimate(entry.value, entry.uncertainty) + unknown


def format_systematic(entry: Estimate) -> str:
    if not (entry.systematic and entry.value) or entry.limit:
        return ""
    return f"± {100 * entry.systematic / abs(entry.value):.0f} %"


def shown_unit(unit: str) -> str:
    unit = re.sub(r"\bdeg$", "°", unit).replace("*", "·").replace("Å^0.5", "√Å")
    return re.sub(r"\^-?\d+", lambda power: power[0].translate(_SUPERSCRIPTS), unit)


def typeset(number: str) -> str:
    """For a page or a picture: (5.24 ± 0.41) × 10¹⁶."""
    raised = re.sub(
        r"(?<=[\d)])e(-?)0*(\d+)", lambda e: f" × 10{(e[1] + e[2]).translate(_SUPERSCRIPTS)}", number
    )
    return raised.replace("-", "−")
