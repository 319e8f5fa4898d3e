# mypy: ignore-errors
"""Compiled parsers of stamps and durations.

Each gives nanoseconds and the position after what it read, or FAILED in place of the position.
"""

from numba import int64, uint64

from tracelab.read.fast import plan
from tracelab.read.fast.intrinsics import inlined, lowest_bit, matches, word_at

FAILED = -1
SECOND = 10**9
SPACE, SLASH, ZERO, COLON, POINT, PLUS, MINUS, T, Z = b" /0:.+-TZ"
MONTHS = tuple(
    int.from_bytes(f"/{name}/".encode(), "little")
    for name in ("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec").split()  # noqa: SIM905
)


@inlined
def digit_at(text, at):
    """More than 9 if it is none."""
    return (int64(text[at]) - ZERO) & 0xFF


@inlined
def _two_digits(text, at):
    """More than 99 if they are not."""
    tens, ones = digit_at(text, at), digit_at(text, at + 1)
    return 10 * tens + ones if ones < 10 else 100


@inlined
def _digits(text, at):
    """The values of the next eight bytes as digits, and how many of them in a row are digits."""
    values = word_at(text, at) ^ uint64(0x3030303030303030)
    others = ((values + uint64(0x7676767676767676)) | values) & uint64(0x8080808080808080)
    return values, lowest_bit(others) >> 3


@inlined
def _value(digits):
    """The number that eight digits spell: pairs, then fours, then all."""
    digits = (digits * uint64(10 << 8 | 1)) >> uint64(8) & uint64(0x00FF00FF00FF00FF)
    digits = (digits * uint64(100 << 16 | 1)) >> uint64(16) & uint64(0x0000FFFF0000FFFF)
    return int64((digits * uint64(10_000 << 32 | 1)) >> uint64(32))


@inlined
def _whole(text, at, job):
    value, begin, count = 0, at, 8
    while count == 8:
        digits, count = _digits(text, at)
        if count:
            value = value * job.powers[uint64(count)] + _value(digits << uint64(64 - 8 * count))
        at += count
    # Nineteen digits stay under 2**64, so an overflow shows as a negative number.
    return value, at if begin < at <= begin + 19 and value >= 0 else FAILED


@inlined
def _fraction(text, at):
    """The billionths in a point and up to nine digits, if there is a point."""
    if text[at] != POINT:
        return 0, at
    digits, count = _digits(text, at + 1)
    if count == 0:
        return 0, FAILED
    unused = uint64(64 - 8 * count)
    value = 10 * _value(digits << unused >> unused)
    if count == 8 and digit_at(text, at + 9) < 10:
        return value + digit_at(text, at + 9), at + 10
    return value, at + 1 + count


@inlined
def read_number(text, at, job, field):
    whole, at = _whole(text, at, job)
    if at == FAILED or whole >= field.largest:
        return 0, FAILED
    billionths, at = _fraction(text, at)
    if at != FAILED and digit_at(text, at) < 10:  # round half to even
        first, rest, at = digit_at(text, at), billionths & 1, at + 1
        while digit_at(text, at) < 10:
            rest |= digit_at(text, at)
            at += 1
        billionths += first > 5 or (first == 5 and rest > 0)
    return whole * field.scale + int64(uint64(billionths * field.scale) // uint64(SECOND)), at


@inlined
def _days(text, at, kind):
    """Days since 1970 of `2025-03-17T` or `17/Mar/2025:`, for years from 2000 to 2099."""
    if kind == plan.ISO:
        century, year = _two_digits(text, at), _two_digits(text, at + 2)
        month, day = _two_digits(text, at + 5), _two_digits(text, at + 8)
        marked = text[at + 4] == text[at + 7] == MINUS and text[at + 10] in (T, SPACE)
    else:
        century, year = _two_digits(text, at + 7), _two_digits(text, at + 9)
        month, day, name = 0, _two_digits(text, at), int64(word_at(text, at + 2)) & 0xFFFFFFFFFF
        for number in range(12):
            month = number + 1 if MONTHS[number] == name else month
        marked = text[at + 11] == COLON
    length = 28 + (year % 4 == 0) if month == 2 else 30 + ((month + month // 8) & 1)
    if not (marked and century == 20 and year < 100 and 1 <= month <= 12 and 1 <= day <= length):
        return FAILED
    year -= month < 3  # in a year that starts in March, the leap day comes last
    return 11_016 + 365 * year + year // 4 + (153 * ((month + 9) % 12) + 2) // 5 + day


@inlined
def _offset(text, at, end, wall_offset):
    """The seconds in `Z`, `+01:00`, `+0100`, `+01` or ` +0100`, or else the wall clock's."""
    if text[at] == Z:
        return 0, at + 1
    sign = at + (text[at] == SPACE)
    if sign + 3 > end or text[sign] not in (PLUS, MINUS):
        return wall_offset, at
    hours, minutes, at = _two_digits(text, sign + 1), 0, sign + 3
    if at + 2 <= end and digit_at(text, at + (text[at] == COLON)) < 10:
        at += 2 + (text[at] == COLON)
        minutes = _two_digits(text, at - 2)
    seconds = (60 * hours + minutes) * (60 if text[sign] == PLUS else -60)
    return seconds, at if hours < 15 and minutes < 60 else FAILED


@inlined
def _minute(text, at, clock, kind):
    """Seconds since 1970 of a date, and of the `10:00:` at `clock`."""
    days = _days(text, at, kind)
    hour, minute = _two_digits(text, clock), _two_digits(text, clock + 3)
    if (
        days == FAILED
        or hour > 23
        or minute > 59
        or not text[clock + 2] == text[clock + 5] == COLON
    ):
        return FAILED
    return days * 86_400 + hour * 3600 + minute * 60


@inlined
def read_stamp(text, at, end, field, wall_offset):
    clock = at + (11 if field.kind == plan.ISO else 12)
    seen = field.minute
    first, second, third = word_at(text, at), word_at(text, at + 8), word_at(text, clock - 2)
    if (first ^ seen[0]) | (second ^ seen[1]) | (third ^ seen[2]):
        seen[0], seen[1], seen[2] = first, second, third
        field.seconds = _minute(text, at, clock, field.kind)
    seconds = _two_digits(text, clock + 6)
    if field.seconds <= 0 or seconds > 59:
        return 0, FAILED
    billionths, at = _fraction(text, clock + 8)
    if at == FAILED:
        return 0, FAILED
    offset, at = _offset(text, at, end, wall_offset)
    return (field.seconds + seconds - offset) * SECOND + billionths, at


@inlined
def read_timers(text, at, end, job, scale):
    """The wait and the duration in `TR/Tw/Tc/Tr/Ta` or in `Tw/Tc/Tt`."""
    one, last, count = uint64(1), at, 1
    slashes = matches(text, at, SLASH) & ((one << uint64(min(end - at, 63))) - one)
    second = at + lowest_bit(slashes) + 1
    while slashes:
        last, count = at + lowest_bit(slashes) + 1, count + 1
        slashes &= slashes - one
    wait, after = _short(text, at)
    if count == 5 and after + 1 == second:
        queued, after = _short(text, second)
        wait += queued
    elif count != 3:
        return 0, 0, FAILED
    total, at = _whole(text, last, job)
    if after == FAILED or text[after] != SLASH or total >> 40:
        return 0, 0, FAILED
    return min(wait, total) * scale, total * scale, at


@inlined
def _short(text, at):
    """A whole number that is mostly of one digit, for which `_whole` does too much."""
    value, begin = 0, at
    while digit_at(text, at) < 10:
        value, at = 10 * value + digit_at(text, at), at + 1
    return value, at if begin < at < begin + 12 else FAILED
