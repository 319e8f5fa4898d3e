"""Tables as people save them, their column names, and frames."""

import pandas as pd
import polars as pl
import pytest
from read.writers import MS, ORIGIN, moment, stays, workbook

from tracelab.errors import InputError, UsageError

HEADER = "id,arrival,departure,server\n"
BODY = "".join(f"r{i},{i}.250,{i + 2}.500,café\n" for i in range(8))
CLEAN = HEADER + BODY
STAYS = [(i * 1000 + 250, i * 1000 + 2500) for i in range(8)]
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "spaces before quotes": CLEAN.replace(",café", ', "café"'),
    "markdown": "```\n| "
    + (HEADER + "---,---,---,---\n" + BODY).replace(",", " | ").replace("\n", " |\n| ")[:-2]
    + "```\n",
    "title": "Arrivals, March 2025\nExported,2025-03-17 10:00\n\n" + CLEAN,
    "excel's hint": "sep=,\n" + CLEAN,
    "commented header": "# made by a script\n# " + CLEAN,
    "units row": HEADER + ",(s),(s),\n" + BODY,
    "empty rows": CLEAN.replace("\nr3", "\n\n  \n,,,\nr3") + ",,,\n\n",
    "repeated header": CLEAN.replace("\nr3", f"\n\ufeff{HEADER}r3"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "other names": "Job No., Time of Arrival ,FINISHED_AT,Agent\n" + BODY,
    "colour codes and NULs": CLEAN.replace("café", "\x1b[31mcafé\x1b[0m\0"),
    "a hole at the start": "\0" * 5000 + CLEAN,
}


@pytest.mark.parametrize("way", SAVED)
def test_saved_another_way_it_is_the_same_table(read, way):
    trace = read(SAVED[way])
    assert (stays(trace), trace.reading.skipped) == (STAYS, 0)
    assert set(trace.frame["server"]) == {"café"}


def test_a_named_encoding(read):
    log = CLEAN.replace("café", "касса").encode("cp1251")
    assert set(read(log, encoding="cp1251").frame["server"]) == {"касса"}


@pytest.mark.usefixtures("small_batches")
def test_line_breaks_and_stray_quotes_in_cells_lose_no_row(read):
    notes = ['"two\nlines"', '5" disk', '"a ""b"", c"', '"x\n1,2,3\ny"', "plain"] * 12
    rows = [f"{i},{note},{i + 1}\n" for i, note in enumerate(notes)]
    log = "arrival,note,departure\n" + "".join(rows) + "bad,,\n"
    trace = read(log)
    assert stays(trace) == [(i * 1000, i * 1000 + 1000) for i in range(60)]
    assert [row.line for row in trace.reading.skipped_rows] == [log.count("\n")]


@pytest.mark.parametrize("tail", ["r8,8.250,10.5", "r8,8.2"])
def test_a_last_line_cut_short_is_skipped(read, tail):
    trace = read(CLEAN.replace(",café", "").replace(",server", "") + tail)
    assert stays(trace) == STAYS
    assert [(row.line, row.cause) for row in trace.reading.skipped_rows] == [(10, "is cut short")]


def test_a_row_with_shifted_cells_is_skipped(read):
    trace = read("arrival,duration\n1,2\n2,2\n3,1,234.5\n")
    assert trace.reading.skipped_rows[0].cause == "has more fields than the header"


@pytest.mark.parametrize(
    ("header", "row", "times"),
    [
        ("start_time,end_time", "1,4", (1, None, 4)),
        ("Check in (s),Check out (s)", "1,4", (1, None, 4)),
        ("enqueuedAt,startedAt,completedAt", "1,2,4", (1, 2, 4)),
        ("t_arr,service_start,service_end", "1,2,4", (1, 2, 4)),
        ("Call Received,Answered,Call Ended", "1,2,4", (1, 2, 4)),
        ("arrival,wait,service_time", "1,1,2", (1, 2, 4)),
        ("timestamp,wait_time,service_time", "1,1,2", (1, 2, 4)),
        ("arrival,start,service_time", "1,2,2", (1, 2, 4)),
        ("arrival,start,duration", "1,2,3", (1, 2, 4)),
        ("arrival,start,duration", "1,3,1", (1, 3, 4)),
        ("departure,response_time,queue_time", "4,3,1", (1, 2, 4)),
        ("start,end,wait", "2,4,1", (1, 2, 4)),
        ("arrival,departure,duration", "1,4,99", (1, None, 4)),
        ("arrival_ms,departure_ms", "1000,4000", (1, None, 4)),
        ("arrival_hour,arrival_time,exit_time", "0,1,4", (1, None, 4)),
        ("request_time,finish_time", "\n".join(f"{i},{i + 3}" for i in range(1, 9)), (1, None, 4)),
    ],
)
def test_any_columns_that_fix_a_request(read, header, row, times):
    got = read(f"{header}\n{row}\n").frame.row(0, named=True)
    assert (got["arrival"], got.get("start"), got["departure"]) == tuple(
        t and t * 10**9 for t in times
    )


def test_named_columns_win_and_are_reported(read):
    trace = read("arrival,departure,A,B\n1,2,10,20\n", arrival="a", duration="B", unit="ms")
    assert stays(trace) == [(10_000, 10_020)]
    assert trace.reading.columns == {"arrival": "A", "duration": "B"}


def test_a_table_without_a_header_is_read_by_position(read):
    with pytest.raises(InputError, match="--arrival 1 --departure 2"):
        read("1,2\n3,4\n")
    assert stays(read("1,2\n3,4\n", arrival="1", departure="2")) == [(1000, 2000), (3000, 4000)]


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ("", {}, "is empty"),
        ("foo,bar\n1,2\n", {}, "columns are 'foo', 'bar'. Name them with --arrival"),
        ("arrival,bar\n1,2\n", {}, "Only 'arrival' is the arrival"),
        (CLEAN, {"departure": "end"}, "no column 'end' for --departure"),
        (CLEAN + "x,y,z,\n" * 9, {}, "9 of 17 rows cannot be read as csv. Line 10"),
        (CLEAN, {"format": "haproxy"}, "does not look like haproxy"),
        (CLEAN, {"format": "jmeter"}, "does not look like jmeter"),
        ("Dear diary\ntoday it rained\n", {}, "format is not known"),
    ],
)
def test_refusals(read, log, options, message):
    with pytest.raises(InputError, match=message):
        read(log, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"format": "nginz"},
        {"unit": "mss"},
        {"stamp": "both"},
        {"timezone": "Mars/Base"},
        {"where": ("a>1",)},
        {"pattern": "(?<=a)b"},
        {"pattern": "(a)"},
        {"encoding": "rot13"},
        {"log_format": "$status"},
    ],
)
def test_options_that_make_no_sense(read, options):
    with pytest.raises(UsageError):
        read(CLEAN, **options)


def test_outcomes(read):
    rows = {
        "1,1,2,Served": "completed",
        "1,1,2,failed": "error",
        "1,,,dropped": "rejected",
        "1,,2,Hung up": "abandoned",
        "1,,2,timeout": "abandoned",
        "1,1,2,timeout": "error",
        "1,1,2,429": "rejected",
        "1,1,,": "unfinished",
        "1,1,NA,running": "unfinished",
        "1,1,2,purple": "completed",
    }
    trace = read("\n".join(["arrival,start,departure,result", *rows, ""]))
    assert trace.frame["outcome"].to_list() == list(rows.values())
    assert "'purple' as completed (not known)" in trace.reading.notes[0]


def test_outcomes_from_flags(read):
    frame = read("arrival,departure,success,is_abandoned\n1,2,TRUE,0\n1,2,no,0\n1,2,no,1\n").frame
    assert frame["outcome"].to_list() == ["completed", "error", "abandoned"]


def test_a_client_address_is_never_a_user(read):
    assert "user" not in read("arrival,departure,client,remote_addr\n1,2,10.0.0.1,10.0.0.1\n").frame


def test_a_workbook_with_dates_clock_times_and_lengths(read):
    when = moment(ORIGIN).replace(tzinfo=None)
    rows = [["Day", "Arrival", "Duration"], [when.date(), when.time(), moment(90_000) - moment(0)]]
    assert stays(read(workbook(rows))) == [(ORIGIN, ORIGIN + 90_000)]


FRAME = pl.DataFrame({"arrival": [ORIGIN + 370, ORIGIN + 990], "departure": [ORIGIN + 830, None]})


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.lazy(),
        FRAME / 1000,
        FRAME.cast(pl.String),
        FRAME.cast(pl.Duration("ms")),
        FRAME.cast(pl.Datetime("ms", "Asia/Tokyo")),
        FRAME.select(times=pl.struct(pl.all()), tags=pl.lit([1])),
        FRAME.to_pandas(),
        FRAME.to_pandas().astype(object),
        FRAME.to_pandas().apply(pd.to_datetime, unit="ms").set_index("arrival"),
    ],
)
def test_frames(read, frame):
    trace = read(frame)
    assert stays(trace) == FRAME.rows()
    assert trace.frame["outcome"].to_list() == ["completed", "unfinished"]


def test_a_frames_own_durations_need_no_unit(read):
    frame = pl.DataFrame(
        {"end": [moment(ORIGIN)], "latency": pl.Series([5], dtype=pl.Duration("ms"))}
    )
    assert read(frame).frame["arrival"][0] == (ORIGIN - 5) * MS


def test_a_bad_row_of_a_frame_is_located(read):
    (row,) = read(pl.DataFrame({"arrival": [1, 2, 9], "departure": [2, 3, 4]})).reading.skipped_rows
    assert (row.line, row.text) == (3, "9,4")


def test_a_cell_of_many_words_is_not_many_columns(read):
    assert stays(read("arrival,departure,note\n1,2," + "word " * 50_000 + "\n")) == [(1000, 2000)]


def test_statuses_that_were_saved_as_floats(read):
    frame = read("arrival,departure,status\n1,2,503.0\n1,2,5e2\n1,2,200.0\n").frame
    assert frame["outcome"].to_list() == ["rejected", "error", "completed"]


def test_in_a_workbook_only_text_can_have_a_thousands_point(read):
    rows = [["arrival", "duration"], [1, 530]]
    assert stays(read(workbook([*rows, [1, 1.999]])))[1] == (1000, 2999)
    with pytest.raises(InputError, match="--decimal"):
        read(workbook([*rows, [1, "1.999"]]))
