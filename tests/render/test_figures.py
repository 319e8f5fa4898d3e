import pytest

from tracelab.render import figures
from tracelab.render.scenarios import describe
from tracelab.render.terminal import sparkline
from tracelab.render.text import plain


@pytest.mark.parametrize(
    ("seconds", "interval", "shown"),
    [
        (0.176249, (0.1721, 0.1804), "176 ms (172–180)"),
        (0.27255, (0.2312, 0.3349), "270 ms (230–330)"),
        (0.9999, None, "1.00 s"),
        (1.234, (0.81, 2.46), "1.2 s (0.81–2.5)"),
        (1.071, (0.9803, 1.158), "1.07 s (0.98–1.16)"),
        (209.4, (150.0, None), "3.5 min (2.5 or more)"),
        (2e-7, None, "200 ns"),
        (0.0, (0.0, 0.0), "0 s"),
        (None, None, "–"),
    ],
)
def test_a_duration_has_the_digits_that_its_interval_supports(seconds, interval, shown):
    assert str(figures.duration(seconds, interval)) == shown


def test_shares_are_not_rounded_to_none_or_all():
    assert [figures.percent(x).text for x in (0, 1e-7, 0.514, 0.996)] == [
        "0%",
        "<0.01%",
        "51%",
        "99.6%",
    ]


def test_slow_rates_read_by_the_hour():
    assert figures.rate(15 / 3600).text == "15.0/h"


@pytest.mark.parametrize(
    ("what_if", "words"),
    [
        ("lambda=1.6x", "1.6× the load"),
        ("lambda=45/s,mu=2x,servers=8", "a load of 45.0/s, 2× the speed and 8 servers"),
        ("db.servers=+1", "1 more server at db"),
        ("servers=-2", "2 fewer servers"),
    ],
)
def test_changes_in_words(what_if, words):
    assert describe(what_if) == words


def test_a_thinned_sparkline_keeps_its_peak():
    assert sparkline([1] * 50 + [100] + [1] * 49, 10) == "▁▁▁▁▁█▁▁▁▁"


def test_control_codes_and_reordering_marks_are_spelt_out():
    assert plain("a\x1b[2J\x9b\u202eé") == "a\\x1b[2J\\x9b\\u202eé"
