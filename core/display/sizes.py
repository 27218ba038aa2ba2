"""Sizes in bytes, as people write and read them."""

import re
from decimal import Decimal

from sketchbound.errors import InputError

_SIZE = re.compile(r"\s*(\d+(?:\.\d*)?|\.\d+)\s*(?:([kmgtp])(i?b?)|b?)\s*", re.IGNORECASE)
_PREFIXES = "KMGTP"


def parse_size(size: str | int, flag: str) -> int:
    """Return a size such as "1.5GiB" in bytes. GB is 1000^3 bytes; G and GiB are 1024^3."""
    match = _SIZE.fullmatch(str(size))
    if not match:
        raise InputError(f"{flag} cannot be '{size}'; write a size such as 512M, 2GB or 1.5GiB")
    number, prefix, ending = match.groups()
    base = 1000 if (ending or "").lower() == "b" else 1024
    return int(Decimal(number) * base ** (_PREFIXES.index(prefix.upper()) + 1 if prefix else 0))


def format_size(size: float) -> str:
    power = 0
    while size >= 1023.5 and power < len(_PREFIXES):
        size, power = size / 1024, power + 1
    if not power:
        return f"{size:.0f}B"
    return (
        f"{size:.0f}{_PREFIXES[power - 1]}iB"
        if size >= 100
        else f"{size:.3g}{_PREFIXES[power - 1]}iB"
    )


def format_limit(size: int) -> str:
    """Format a size as `format_size` does, but rounded so that it never reads back as less."""
    steps = (format_size(size * (1 + step / 1000)) for step in range(20))
    return next(text for text in steps if parse_size(text, "") >= size)
