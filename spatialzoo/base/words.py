"""Numbers as people write them."""

import math


def number(value: float, digits: int = 3, padded: bool = False) -> str:
    """With about so many significant digits, and no exponent unless the value is extreme.

    >>> [number(x) for x in (6.22e6, 1234.5, 0.5, 0.0000123456, -2.0, 1e-30)], number(0.5, padded=True)
    (['6,220,000', '1,234', '0.5', '0.0000123', '-2', '1e-30'], '0.500')
    >>> number(0.9999, padded=True)
    '1.00'
    """
    if not value or not 1e-9 <= abs(value) < 1e15:
        return f"{value + 0:.{digits}g}"
    rounded = float(f"{value:.{digits}g}")  # It may carry into a further digit, as 0.9999 does.
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(rounded))))}f}"
    return text if padded or "." not in text else text.rstrip("0").rstrip(".")
