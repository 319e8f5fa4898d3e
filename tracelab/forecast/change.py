"""What-ifs as they are typed: `lambda=1.5x,servers=8`."""

import math
from dataclasses import dataclass, field, replace

from tracelab.errors import UsageError
from tracelab.units import parse_rate

_RATES = ("lambda", "mu")
_COUNTS = ("servers", "lines", "capacity", "users")
_SYNONYMS = {"λ": "lambda", "load": "lambda", "μ": "mu", "µ": "mu", "speed": "mu"}
_SYNONYMS |= {"c": "servers", "workers": "servers", "k": "capacity", "n": "users"}
_EXAMPLES = "lambda=1.5x, lambda=45/s, mu=2x, servers=8, lines=1, capacity=20 or users=50"
LARGEST_COUNT = 1_000_000
LARGEST_FACTOR = 1e6


@dataclass(frozen=True)
class Setting:
    """A new value, given outright or from today's: `today * times + plus`."""

    times: float
    plus: float

    @property
    def absolute(self) -> bool:
        return self.times == 0

    def of(self, today: float) -> float:
        return today * self.times + self.plus

    def count(self, today: int) -> int:
        return max(1, math.floor(self.of(today) + 0.5))


UNCHANGED = Setting(1, 0)


@dataclass(frozen=True)
class Change:
    text: str = ""
    settings: dict[str, Setting] = field(default_factory=dict)
    """By key: "lambda", or in a network "db.servers"."""

    def __getitem__(self, key: str) -> Setting:
        return self.settings.get(key, UNCHANGED)

    def __contains__(self, key: str) -> bool:
        return key in self.settings

    @property
    def stations(self) -> set[str]:
        return {key.rpartition(".")[0] for key in self.settings} - {""}

    def at(self, station: str) -> "Change":
        """The settings that name this station, without its name."""
        named = ((key.rpartition("."), setting) for key, setting in self.settings.items())
        return replace(self, settings={key[2]: new for key, new in named if key[0] == station})

    def then(self, text: str) -> "Change":
        """This change with further settings, which take the place of any with the same key."""
        later = parse_change(text)
        kept = [part for part in self.text.split(",") if part and _key(part) not in later]
        return parse_change(",".join([*kept, text]))


def parse_change(text: str) -> Change:
    settings = {}
    for part in text.split(","):
        key = _key(part)
        if key in settings:
            raise UsageError(f"The what-if {text!r} sets {key} twice. Give two what-ifs instead.")
        settings[key] = _setting(part, key.rpartition(".")[2])
    return Change(text, settings)


def _key(part: str) -> str:
    left, equals, _ = part.partition("=")
    station, dot, name = left.strip().rpartition(".")
    name = _SYNONYMS.get(name.lower(), name.lower())
    if not equals or name not in _RATES + _COUNTS or (dot and not station):
        raise UsageError(f"Cannot read the what-if {part!r}. Write it like {_EXAMPLES}.")
    return station + dot + name


def _setting(part: str, name: str) -> Setting:
    value = part.partition("=")[2].strip().lower()
    try:
        setting = _read(value, name)
    except (ValueError, OverflowError, UsageError):
        wanted = "a rate (45/s)" if name in _RATES else "a whole number (8), a step (+2)"
        raise UsageError(
            f"Cannot read the what-if {part!r}: {name} takes {wanted}, "
            "a multiple (1.5x) or a percentage (+20%)."
        ) from None
    size = setting.times or setting.plus
    if not size > 0 or setting.times < 0:
        raise UsageError(f"In the what-if {part!r}, {name} must be positive.")
    too_many = name in _COUNTS and abs(setting.plus) > LARGEST_COUNT
    if too_many or not (setting.absolute or 1 / LARGEST_FACTOR <= size <= LARGEST_FACTOR):
        raise UsageError(f"The what-if {part!r} is out of range: keep it within a million.")
    return setting


def _read(value: str, name: str) -> Setting:
    signed = value.startswith(("+", "-"))
    if value.endswith(("x", "×")):
        return Setting(float(value[:-1]), 0)
    if value.endswith("%") and signed:
        return Setting(1 + float(value[:-1]) / 100, 0)
    if name in _COUNTS:
        return Setting(1 if signed else 0, int(value))
    if value.startswith("+"):
        return Setting(1, parse_rate(value))
    return Setting(0, parse_rate(value))
