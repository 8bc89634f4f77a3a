"""Numbers as model files spell them."""

import math
import re

from lpnet.formats.errors import LineError, quote

INFINITE_FROM = 1e30

_OTHER_SPELLINGS = str.maketrans("dD−", "ee-")
_WITH_COMMA = re.compile(r"[-+]?[\d.]*,[\d.,]*([eEdD][-+]?\d+)?")


def number(text: str) -> float:
    """The value of `text`, which may be infinite or have a Fortran exponent, but is not NaN."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(text.translate(_OTHER_SPELLINGS))
        except ValueError:
            raise _not_a_number(text) from None
    if math.isnan(value):
        raise LineError(f"{quote(text)} is NaN, not a number")
    if "_" in text:  # Python alone reads 1_0 as ten.
        raise _not_a_number(text)
    return value


def coefficient(text: str) -> float:
    """A finite number."""
    value = number(text)
    if math.isinf(value):
        raise LineError(f"a coefficient must be finite, not {quote(text)}")
    return value


def limit(text: str) -> float:
    """A bound or a right-hand side, where 1e30 and beyond stand for infinity."""
    value = number(text)
    return value if abs(value) < INFINITE_FROM else math.copysign(math.inf, value)


def spelled(value: float) -> str:
    """The shortest text that is read as `value` again."""
    if math.isinf(value):
        value = math.copysign(INFINITE_FROM, value)
    return repr(float(value) + 0.0).removesuffix(".0")


def _not_a_number(text: str) -> LineError:
    if _WITH_COMMA.fullmatch(text):
        return LineError(
            f"{quote(text)} has a comma; write a decimal point, not a decimal comma, "
            "and no thousands separator"
        )
    return LineError(f"{quote(text)} is not a number")
