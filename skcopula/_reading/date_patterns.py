"""The ``strftime`` pattern in which a column's dates are written, and writing more in it.

Beside strftime's own directives, ``%-d`` has no leading zero, ``%^b`` and ``%,b`` are in upper and
lower case, ``%3f`` has three digits, and ``%o`` is the "th" of "4th". Names are in English, and
nothing depends on the locale or the platform.
"""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Sequence

from .date_detection import DAY_FIRST, MONTHS, WEEKDAYS, day_fields, find_clock

_DIRECTIVE = re.compile(r"%([-^,\d]?)([a-zA-Z%])")
_ONE_DIGIT = str.maketrans("0123456789", "1" * 10)
_WRITERS: dict[str, Callable[[dt.datetime], str]] = {
    "Y": lambda time: f"{time.year:04}",
    "y": lambda time: f"{time.year % 100:02}",
    "m": lambda time: f"{time.month:02}",
    "d": lambda time: f"{time.day:02}",
    "o": lambda time: {1: "st", 2: "nd", 3: "rd"}.get(time.day % 30 % 20, "th"),
    "b": lambda time: MONTHS[time.month - 1][:3],
    "B": lambda time: MONTHS[time.month - 1],
    "a": lambda time: WEEKDAYS[time.weekday()][:3],
    "A": lambda time: WEEKDAYS[time.weekday()],
    "H": lambda time: f"{time.hour:02}",
    "I": lambda time: f"{(time.hour - 1) % 12 + 1:02}",
    "M": lambda time: f"{time.minute:02}",
    "S": lambda time: f"{time.second:02}",
    "f": lambda time: f"{time.microsecond:06}",
    "p": lambda time: "AM" if time.hour < 12 else "PM",
    "Z": lambda _: "UTC",
    "%": lambda _: "%",
}
_FLAGS: dict[str, Callable[[str], str]] = {
    "": str,
    "-": lambda text: text.removeprefix("0"),
    "^": str.upper,
    ",": str.lower,
}


def usual_pattern(texts: Sequence[str], order: str) -> str:
    """The commonest pattern among some dates, or times of day, that can be read in this order."""
    shapes = [text.translate(_ONE_DIGIT) for text in texts]
    examples, counts = dict(zip(shapes, texts, strict=True)), Counter(shapes)
    patterns = {shape: _pattern_of(text, order) for shape, text in examples.items()}
    # "12" does not show whether days have leading zeros, nor "May" whether names are in full.
    plain = {
        shape: pattern.replace("%-", "%").replace("B", "b") for shape, pattern in patterns.items()
    }
    totals: Counter[str] = Counter()
    for shape, pattern in plain.items():
        totals[pattern] += counts[shape]
    usual = max(sorted(totals), key=totals.__getitem__)
    alike = " ".join(patterns[shape] for shape in plain if plain[shape] == usual)
    for flag, letter in set(_DIRECTIVE.findall(alike)):
        if flag == "-" or letter == "B":
            usual = usual.replace(
                f"%{flag}{letter}".replace("-", "").replace("B", "b"), f"%{flag}{letter}"
            )
    return usual


def write_time(time: dt.datetime, pattern: str, zone: str) -> str:
    """The time in this pattern, with ``zone`` in place of ``%z``."""

    def field(directive: re.Match[str]) -> str:
        flag, letter = directive.groups()
        text = zone if letter == "z" else _WRITERS[letter](time)
        return text.ljust(int(flag), "0")[: int(flag)] if flag.isdigit() else _FLAGS[flag](text)

    return _DIRECTIVE.sub(field, pattern)


def _pattern_of(text: str, order: str) -> str:
    day, fields = text, {}
    if (clock := find_clock(text)) is not None:
        fields = {letter: clock.span(letter) for letter, cell in clock.groupdict().items() if cell}
        day = text[: clock.start()] + " " * len(clock[0]) + text[clock.end() :]
    fields |= day_fields(day) or {}
    year = fields.get("Y") or fields.get("y")
    if order == DAY_FIRST and year and {"m", "d"} <= set(fields) and year > fields["d"]:
        fields["m"], fields["d"] = fields["d"], fields["m"]
    if "p" in fields:
        fields["I"] = fields.pop("H")
    pattern, done = "", 0
    for letter, (start, end) in sorted(fields.items(), key=lambda field: field[1]):
        pattern += text[done:start].replace("%", "%%") + _directive(letter, text[start:end])
        done = end
    return pattern + text[done:].replace("%", "%%")


def _directive(letter: str, cell: str) -> str:
    if letter in "abp":
        flag = "," if cell.islower() else "^" if cell.isupper() and letter != "p" else ""
        in_full = len(cell) > 3 and cell.title() in MONTHS + WEEKDAYS
        return f"%{flag}{letter.upper() if in_full else letter}"
    if letter == "f":
        return f"%{min(len(cell), 9)}f"
    return f"%-{letter}" if letter in "mdHI" and len(cell) == 1 else f"%{letter}"
