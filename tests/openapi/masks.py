"""Replaces what differs from run to run, and keeps equal values equal."""

import hashlib
import re
import uuid
from datetime import UTC, date, datetime

# The files in examples/ are about the days before.
_TODAY, _NOW = date(2026, 3, 5), "08:00:00.000000Z"
_RANDOM = re.compile(
    r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?<![0-9a-zA-Z.])(?:[0-9a-f]{12}|[0-9a-f]{16}|"
    r"(?:[0-9a-f]{32})+)(?![0-9a-zA-Z])"
)
_CLOCK = re.compile(r"(\d{4}-\d\d-\d\d)(T[\d:.]+(?:Z|\+00:00))?")
_FIXED = {
    r"PSEU[A-Z0-9]{16}": "PSEUSEL1AA93RXX3CK18",
    r"(?<=mifir_[0-9a-f]{12}_)[0-9a-f]{64}": "SECRET",
    r'(?<="database_bytes": )\d+': "12000000",
    r"(?<=;created=)\d+": "1772697600",
    r'(?<=;nonce=\\")[\w-]+': "once",
    r'(?<="signature": ")[\w+/]{86}==': "A" * 86 + "==",
}


def masked(text, kept, replacements):
    """`kept` holds digests that only look random."""
    stand_ins, today = {value: value for value in kept}, datetime.now(UTC).date()

    def stand_in(found):
        digits = hashlib.shake_128(str(len(stand_ins) - len(kept)).encode()).hexdigest(64)
        is_uuid = "-" in found[0]
        new = str(uuid.UUID(digits[:32], version=4)) if is_uuid else digits[: len(found[0])]
        return stand_ins.setdefault(found[0], new)

    def shifted(found):
        day = date.fromisoformat(found[1])
        if day < today:
            return found[0]
        return f"{_TODAY + (day - today)}" + (f"T{_NOW}" if found[2] else "")

    for old, new in replacements.items():
        text = text.replace(old, new)
    for pattern, new in _FIXED.items():
        text = re.sub(pattern, new, text)
    return _CLOCK.sub(shifted, _RANDOM.sub(stand_in, text))
