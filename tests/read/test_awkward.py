"""Small files in the forms that trip other tools. Most hold the same ten requests."""

import pytest
from read.writers import DATA, stays

from tracelab.errors import InputError

AWKWARD = DATA / "awkward"
TEN = [
    *[(0, 1900), (250, 370), (300, 830), (1100, 1145), (1130, 3630)],
    *[(2400, 2475), (2475, 3085), (4020, 4050), (4500, 5750), (5200, 5295)],
]


@pytest.mark.parametrize(
    "name",
    [
        "title-semicolons.csv",
        "mixed-fractions.csv",
        "unit-suffixes.csv",
        "one-bad-row.csv",
        "nginx-retries.log",
        "haproxy-syslog.log",
        "alb-redirect.log",
        "jmeter-transactions.csv",
        "pgbench_log.4021",
    ],
)
def test_exact_times(read, name):
    got = sorted(stays(read(AWKWARD / name)))
    assert [(arrival - got[0][0], departure - got[0][0]) for arrival, departure in got] == TEN


@pytest.mark.parametrize(
    ("name", "options", "stamp"),
    [
        ("nginx-seconds.log", {}, "end"),
        ("iis-fields-change.log", {}, "end"),
        ("apache-microseconds.log", {"format": "apache"}, "start"),
    ],
)
def test_whole_seconds_keep_the_durations(read, name, options, stamp):
    trace = read(AWKWARD / name, **options)
    assert sorted(d - a for a, d in stays(trace)) == sorted(d - a for a, d in TEN)
    assert all(stay[stamp == "end"] % 1000 == 0 for stay in stays(trace))
    reading = trace.reading
    assert (reading.stamp, reading.resolution, reading.duration_resolution) == (stamp, 1.0, 0.001)
    assert reading.finer_stamps


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("day-or-month.csv", "day or the month first.*--date-order"),
        ("swapped.csv", "Line 2 departs before it arrives.*swapped"),
        ("header-only.csv", "no rows"),
        ("nginx-no-duration.log", r"rt=\$request_time"),
        ("apache-microseconds.log", "--format apache, tomcat or gunicorn"),
        ("jmeter-rounded-by-spreadsheet.csv", "lost their last digits"),
    ],
)
def test_refusals_name_the_file_the_cause_and_the_remedy(read, name, cause):
    with pytest.raises(InputError, match=f"(?s){name}: .*{cause}"):
        read(AWKWARD / name)


def test_a_bad_row_is_located(read):
    (row,) = read(AWKWARD / "one-bad-row.csv").reading.skipped_rows
    assert (row.line, row.text) == (5, "see note,n/a")


def test_a_decimal_after_a_long_run_of_whole_numbers(read):
    assert stays(read(AWKWARD / "late-decimal.csv"))[-1] == (15_000_000, 15_005_500)


def test_nanoseconds_keep_every_digit(read):
    frame = read(AWKWARD / "nanoseconds.csv").frame
    assert frame["arrival"].to_list() == [1742205600000000001, 1742205600000000151]


def test_a_stay_past_midnight(read):
    lengths = [(d - a) // 1000 for a, d in stays(read(AWKWARD / "past-midnight.csv"))]
    assert lengths == [190, 12, 53, 45, 250, 75, 61, 30, 125, 95]


def test_clocks_that_go_back_during_a_stay(read):
    trace = read(AWKWARD / "clock-change.csv", timezone="Europe/Berlin")
    assert [d - a for a, d in stays(trace)] == [5000, 3000]
    assert "--timezone" in read(AWKWARD / "clock-change.csv").reading.skipped_rows[0].cause


def test_slurm_jobs_that_never_ran_or_still_run(read):
    trace = read(AWKWARD / "sacct-cancelled.txt")
    assert trace.frame["outcome"].to_list() == ["abandoned", "completed", "unfinished"]
    assert trace.reading.left_out == {"job steps": 1}
