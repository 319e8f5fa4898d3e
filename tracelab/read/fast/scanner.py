# mypy: ignore-errors
"""The compiled scanner. Only `native` imports this, and only when it has no machine code yet.

It cuts each line into tokens 64 bytes at a time, parses those that hold times, and hashes the
others that matter into a signature. It allocates nothing, raises nothing and reads nothing past
the padding. Parsers return the position after what they read, or FAILED.
"""

import numba
from llvmlite import ir
from numba import int64, types, uint64
from numba.extending import intrinsic

from tracelab.read.fast import plan

FAILED = -1
SECOND = 10**9
NEWLINE, TAB, QUOTE, BACKSLASH, SPACE, SLASH, ZERO = b'\n\t"\\ /0'
COLON, POINT, PLUS, MINUS, QUERY, HASH, BACKTICK, T, Z = b":.+-?#`TZ"
MONTHS = tuple(
    int.from_bytes(f"/{name}/".encode(), "little")
    for name in ("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec").split()  # noqa: SIM905
)

OPTIONS = {"error_model": "numpy", "_nrt": False}
inlined = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)


def _load(builder, text, at, kind):
    return builder.load(builder.bitcast(builder.gep(text, [at]), kind.as_pointer()), align=1)


def _comparison(operator):
    """A bit for each of the 64 bytes from `at` that compares so with `byte`. LLVM makes it SIMD."""

    def generate(_, builder, __, args):
        vector, index = ir.VectorType(ir.IntType(8), 64), ir.IntType(32)
        first = builder.insert_element(
            vector(None), builder.trunc(args[2], ir.IntType(8)), index(0)
        )
        every = builder.shuffle_vector(first, first, ir.VectorType(index, 64)(None))
        results = builder.icmp_signed(operator, _load(builder, *args[:2], vector), every)
        return builder.bitcast(results, ir.IntType(64))

    return intrinsic(lambda _, text, at, byte: (uint64(text, int64, int64), generate))


_matches, _below = _comparison("=="), _comparison("<")


@intrinsic
def _word(_, text, at):
    """The eight bytes from `at`, the first of them lowest."""
    return uint64(text, int64), lambda _, builder, __, args: _load(builder, *args, ir.IntType(64))


@intrinsic
def _record(_, records, n):
    return records.dtype(records, int64), lambda _, builder, __, args: builder.gep(
        args[0], args[1:]
    )


@intrinsic
def _lowest_bit(_, bits):
    return int64(uint64), lambda _, builder, __, args: builder.cttz(args[0], ir.IntType(1)(0))


@inlined
def _tokenise(text, begin, job):
    """The end of the line, and how many tokens it has: none if it cannot be cut with certainty.

    Token n lies between job.ends[n] and job.ends[n + 1].
    """
    one, ends, tokens, at = uint64(1), job.ends, 0, begin
    quoted = doubtful = after_space = uint64(0)
    ends[0] = begin - 1
    while True:
        newlines = _matches(text, at, NEWLINE)
        line = (newlines - one) & ~newlines
        separators = _matches(text, at, job.separator) & line
        quotes = _matches(text, at, QUOTE) & line
        if quotes | quoted:
            doubtful |= _matches(text, at - (at > 0), BACKSLASH) << uint64(at == 0) & quotes
            inside = quotes  # becomes the parity of the quotes so far
            for shift in (1, 2, 4, 8, 16, 32):
                inside ^= inside << uint64(shift)
            inside ^= quoted
            quoted = uint64(int64(inside) >> 63)
            separators &= ~inside
        if job.separator == SPACE:  # syslog pads the day with a second one
            repeats, after_space = (separators << one) | after_space, separators >> uint64(63)
            separators &= ~repeats
        tokens = min(tokens, plan.MOST_TOKENS - 1)
        while separators:
            tokens += 1
            ends[uint64(tokens)] = at + _lowest_bit(separators)
            separators &= separators - one
        if newlines:
            end = ends[uint64(tokens + 1)] = at + _lowest_bit(newlines)
            job.open_quotes |= int64(quoted)
            return end, 0 if doubtful | quoted else tokens + 1
        at += 64


@inlined
def _digit(text, at):
    """More than 9 if it is none."""
    return (int64(text[at]) - ZERO) & 0xFF


@inlined
def _two_digits(text, at):
    """More than 99 if they are not."""
    tens, ones = _digit(text, at), _digit(text, at + 1)
    return 10 * tens + ones if ones < 10 else 100


@inlined
def _digits(text, at):
    """The values of the next eight bytes as digits, and how many of them in a row are digits."""
    values = _word(text, at) ^ uint64(0x3030303030303030)
    others = ((values + uint64(0x7676767676767676)) | values) & uint64(0x8080808080808080)
    return values, _lowest_bit(others) >> 3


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
    if count == 8 and _digit(text, at + 9) < 10:
        return value + _digit(text, at + 9), at + 10
    return value, at + 1 + count


@inlined
def _number(text, at, job, field):
    whole, at = _whole(text, at, job)
    if at == FAILED or whole >= field.largest:
        return 0, FAILED
    billionths, at = _fraction(text, at)
    if at != FAILED and _digit(text, at) < 10:  # round half to even
        first, rest, at = _digit(text, at), billionths & 1, at + 1
        while _digit(text, at) < 10:
            rest |= _digit(text, at)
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
        month, day, name = 0, _two_digits(text, at), int64(_word(text, at + 2)) & 0xFFFFFFFFFF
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
    if at + 2 <= end and _digit(text, at + (text[at] == COLON)) < 10:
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
def _stamp(text, at, end, field, wall_offset):
    clock = at + (11 if field.kind == plan.ISO else 12)
    seen = field.minute
    first, second, third = _word(text, at), _word(text, at + 8), _word(text, clock - 2)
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
def _timers(text, at, end, job, scale):
    """The wait and the duration in `TR/Tw/Tc/Tr/Ta` or in `Tw/Tc/Tt`."""
    one, last, count = uint64(1), at, 1
    slashes = _matches(text, at, SLASH) & ((one << uint64(min(end - at, 63))) - one)
    second = at + _lowest_bit(slashes) + 1
    while slashes:
        last, count = at + _lowest_bit(slashes) + 1, count + 1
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
    while _digit(text, at) < 10:
        value, at = 10 * value + _digit(text, at), at + 1
    return value, at if begin < at < begin + 12 else FAILED


@inlined
def _mix(signature, value):
    mixed = (signature ^ uint64(value)) * uint64(0x9E3779B97F4A7C15)
    return mixed ^ (mixed >> uint64(29))


@inlined
def _sign_word(signature, text, at, end):
    signature = _mix(signature, end - at)
    while at < end:
        signature = _mix(signature, _word(text, at) << uint64(8 * max(8 - (end - at), 0)))
        at += 8
    return signature


@inlined
def _sign_request(signature, text, at, end):
    """Requests that differ only in their query, or in segments that are numbers, sign alike."""
    while at < end and not (text[at] == QUERY and text[at + 1] not in (SPACE, QUOTE)):
        signature = _mix(signature, text[at])
        at += 1
        if text[at - 1] == SLASH:
            after = at
            while _digit(text, after) < 10:
                after += 1
            if after > at and (text[after] == SLASH or _ends_path(text, after, end)):
                signature, at = _mix(signature, 256), after
    return signature


@inlined
def _ends_path(text, at, end):
    if text[at] == QUERY:
        return text[at + 1] not in (SPACE, QUOTE)
    return at + 8 <= end and _word(text, at) & uint64(0xFFFFFFFFFFFF) == uint64(0x2F5054544820)


@inlined
def _literal(text, at, field, first, length):
    """A literal holds no line feed, so this stops at the end of the line."""
    for n in range(length):
        if text[at + n] != field.literal[uint64(first + n)]:
            return FAILED
    return at + length


@inlined
def _read_line(text, end, tokens, job, fields, times, cell):
    """Write the line's times from `cell` on. Gives its signature, and whether it is regular."""
    signature = uint64(0)
    if job.ending and text[end - 1] != job.ending:
        return signature, False
    for n in range(job.fields):
        field = _record(fields, n)
        token = uint64(field.token if field.token >= 0 else tokens + field.token)
        at, token_end = job.ends[token] + 1, job.ends[token + uint64(1)]
        if field.kind == plan.WORD:
            signature = _sign_word(signature, text, at, token_end)
            continue
        if field.kind == plan.REQUEST:
            signature = _sign_request(signature, text, at, token_end)
            continue
        at = _literal(text, at, field, 0, field.before)
        if at == FAILED:
            return signature, False
        if field.kind == plan.NUMBER:
            times[cell], at = _number(text, at, job, field)
        elif field.kind == plan.TIMERS:
            times[cell], times[cell + job.capacity], at = _timers(
                text, at, token_end, job, field.scale
            )
            cell += job.capacity
        else:
            times[cell], at = _stamp(text, at, end, field, job.wall_offset)
        cell += job.capacity
        if at != FAILED:
            at = _literal(text, at, field, field.before, field.after)
        if at < token_end or (at < end and text[at] != job.separator):
            return signature, False
    return signature, True


@inlined
def _number_of(signature, line, job):
    """The signature's number in the order of first sight."""
    slot = signature >> uint64(32)
    while True:
        slot %= uint64(plan.SLOTS)
        number = int64(job.slots[slot]) - 1
        if number < 0:
            break
        if job.signatures[uint64(number)] == signature:
            return number
        slot += uint64(1)
    number = job.distinct
    if number < plan.MOST_SIGNATURES:
        job.signatures[number], job.first_lines[number] = signature, line
        job.slots[slot] = job.distinct = number + 1
    return number


def scan(text, size, job_pointer, fields, starts, numbers, times):
    """Add the lines of a text that ends in a line feed. FAILED if they are past the capacity."""
    job = _record(job_pointer, 0)
    line, begin, offset = job.lines, 0, starts[job.lines]
    while begin < size:
        if line == job.capacity:
            return FAILED
        end, tokens = _tokenise(text, begin, job)
        numbers[line] = plan.IRREGULAR
        if job.fewest_tokens <= tokens <= job.most_tokens and text[begin] not in (HASH, BACKTICK):
            signature, regular = _read_line(text, end, tokens, job, fields, times, line)
            if regular:
                numbers[line] = _number_of(signature, line, job)
        line, begin = line + 1, end + 1
        starts[line] = offset + begin
    job.lines = line
    return line


def unprintable(text, size):
    """Whether any byte is other than printable ASCII, a tab or a line feed. Needs 64 or more."""
    found = uint64(0)
    for step in range(0, size, 64):
        at = min(step, size - 64)
        found |= _below(text, at, SPACE) & ~(_matches(text, at, NEWLINE) | _matches(text, at, TAB))
    return found != 0


def compile_all():
    job, field = numba.from_dtype(plan.JOB), numba.from_dtype(plan.FIELD)
    text, *arrays = map(types.CPointer, (types.uint8, job, field, int64, types.uint16, int64))
    return {
        "scan": numba.cfunc(int64(text, int64, *arrays), **OPTIONS)(scan),
        "unprintable": numba.cfunc(int64(text, int64), **OPTIONS)(unprintable),
    }
