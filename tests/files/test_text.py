"""Text tables as people save them: the clean file's result, or a message with the cause."""

import contextlib
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import pyrolpv
from pyrolpv import DataError, OptionError

FORCE = [0.5, 1204.25, -3.0, -1100.125, 7.75, 0.0]
LEVEL = [20.0, 21.0, 22.5, 23.0, 24.0, 25.0]
HEAD = "time,force,höhe\n"
BODY = "".join(f"{k / 10},{f},{h}\n" for k, (f, h) in enumerate(zip(FORCE, LEVEL, strict=True)))
CLEAN = HEAD + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return pyrolpv.read(path, **(options or {"u": "force", "y": "höhe"}))

    return read


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


def with_times(name, times):
    rows = (f"{t};{f};{h}\n" for t, f, h in zip(times, FORCE, LEVEL, strict=True))
    return f"{name};force;höhe\n" + "".join(rows)


SAME = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "code page": CLEAN.encode("cp1252"),
    "decomposed letters": CLEAN.replace("ö", "o\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": each_line(lambda line: "  " + line.replace(",", "   ")),
    "spaces and units": "time (s) force (N) höhe [m]\n" + BODY.replace(",", " "),
    "space after comma": CLEAN.replace(",", ", "),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas in quotes": each_line(lambda s: '"' + s.replace(";", '","') + '"', GERMAN),
    "thousands points": GERMAN.replace("1204", "1.204").replace("1100", "1.100"),
    "thousands spaces": GERMAN.replace("1204", "1\u00a0204"),
    "thousands commas": CLEAN.replace("1204.25", '"1,204.25"'),
    "minus sign": CLEAN.replace("-", "−"),
    "fortran": CLEAN.replace("1204.25", "1.20425D+03"),
    "title": "Rig 4, run 12\n\n" + CLEAN,
    "padded title": "Rig 4,,\n,,\n" + CLEAN,
    "metadata": "Rate,10\nDate,2031-05-06\n6\n" + CLEAN,
    "metadata as wide as the table": "Gain,2.5,3\n" + CLEAN,
    "numbers above the names": "1,2,3\n" + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "comments": "# a log\n" + CLEAN.replace("0.2,", "% paused\n0.2,"),
    "commented names": "# " + CLEAN,
    "commented names with spaces": "# time force höhe\n" + BODY,
    "commented names in quotes": '"# time","force","höhe"\n' + BODY,
    "names on two lines": 'time,"force\n(N)",höhe（m）\n' + BODY,
    "a note on two lines": "note," + HEAD + '"a\n\n1,2"' + each_line(lambda s: "," + s, BODY),
    "month names": with_times("stamp", (f"6 March 2031 10:00:00.{k}" for k in range(6))),
    "units": HEAD + "s,N,m\n" + BODY,
    "units in brackets": HEAD + "[s],[N],[furlong]\n" + BODY,
    "units with gaps": HEAD + ",N,\n" + BODY,
    "units with a one": HEAD + "s,1,-\n" + BODY,
    "no units": HEAD + "-,-,-\n" + BODY,
    "unknown units": HEAD + "Sek,kp,Zoll\n" + BODY,
    "group names": "rig,rig,tank\n" + CLEAN,
    "rule": HEAD + "-------\n" + BODY,
    "trailing separators": each_line(lambda line: line + ","),
    "trailing separators below the names": HEAD + each_line(lambda line: line + ",", BODY),
    "trailing separator after the names": HEAD.replace("\n", ",\n") + BODY,
    "empty rows": CLEAN.replace("0.2,", "\n,,\n  \n0.2,") + ",,\n\n",
    "footer": CLEAN + "End of log\n",
    "totals": CLEAN + "Total,108.4,135.5\nMax,1204.25,25\n",
    "totals below labels": each_line(lambda s: "a," + s) + "Sum,0.6,108.4,135.5\n",
    "case and spaces": " TIME , Force,HÖHE \n" + BODY,
    "a column of text": each_line(lambda line: 'a b,"c, d",' + line),
    "an index without a name": "," + HEAD + each_line(lambda line: "7," + line, BODY),
    "milliseconds": with_times("time (ms)", range(0, 600, 100)),
    "milliseconds in the name": with_times("Time_ms", range(0, 600, 100)),
    "milliseconds in a row": with_times("t", range(0, 600, 100)).replace("e\n", "e\nms;N;m\n"),
    "durations": with_times("Time", (f"{k / 10} sec" for k in range(6))),
    "times of day": with_times("clock", (f"23:59:59,{k}" for k in range(6))),
    "iso dates": with_times("stamp", (f"2031-05-06T10:00:00.{k}+02:00" for k in range(6))),
    "local dates": with_times("stamp", (f"05/06/2031 1:00:00.{k} PM" for k in range(6))),
    "matlab dates": with_times("Time", (f"06-May-2031 10:00:00.{k}" for k in range(6))),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_gives_the_clean_result(read, content):
    data = read(content)
    assert (data.u[:, 0].tolist(), data.y[:, 0].tolist()) == (FORCE, LEVEL)
    assert (data.dt, data.u_names, data.y_names) == (0.1, ("force",), ("höhe",))


NAMELESS = {
    "commas": BODY,
    "title": "A log of 6 rows\n" + BODY,
    "comment": "% time and two signals\n" + BODY.replace(",", " "),
    "decimal commas": BODY.replace(",", ";").replace(".", ","),
    "matlab rows": each_line(lambda line: line + ",", BODY),
}


@pytest.mark.parametrize("content", NAMELESS.values(), ids=NAMELESS)
def test_without_names_no_row_is_lost(read, content):
    data = read(content, y=slice(1, 3), time=0)
    assert data.y.T.tolist() == [FORCE, LEVEL]
    assert (data.dt, data.y_names) == (0.1, ("y1", "y2"))


REFUSED = {
    "It is empty": "",
    "no rows of numbers": HEAD,
    "'force' has 'oops', which is not a number, at line 2": CLEAN.replace("0.0,0.5", "0.0,oops"),
    "'force' has an empty cell at line 4": CLEAN.replace("-3.0", ""),
    "'force' has NaN at line 4": CLEAN.replace("-3.0", "nan"),
    "'force' has inf at line 4": CLEAN.replace("-3.0", "Inf"),
    "'time' has '#N/A', which is not a number, at line 4": CLEAN.replace("0.2,", "#N/A,"),
    "'1,204', which is not a number, at line 3": CLEAN.replace("1204.25", '"1,204"'),
    "'(3.0)', which is not a number": CLEAN.replace("-3.0", "(3.0)"),
    "'1_0', which is not a number": CLEAN.replace("-3.0", "1_0"),
    "Line 4 has 4 fields": CLEAN.replace("-3.0", "-3,0"),
    "Line 2 has 2 fields": CLEAN.replace("0.0,0.5,", "0.0,"),
    "Line 7 has 2 fields": CLEAN.removesuffix(",25.0\n"),
    "Line 1 has 3 names, but the rows below it have 6": CLEAN.replace(".", ","),
    "Line 4 opens a quotation mark": CLEAN.replace("-3.0", '"-3.0'),
    "'time' has 'ERR', which is not a number, at line 8": CLEAN + "ERR,1,2\n" * 2,
    "'time' has inf at line 2": CLEAN.replace("0.0,0.5", "inf,0.5"),
    "Line 4 has a NUL byte": CLEAN.replace("22.5", "22\0.5"),
    "Line 2 opens a quotation mark": CLEAN.replace("0.0,0.5", '"0.0,0.5'),
    "Line 7 opens a quotation mark": CLEAN.replace("0.5,0.0", '"0.5,0.0'),
    "Line 3 opens a quotation mark": CLEAN.replace("21.0", '"21.0').replace("23.0", '23.0"'),
    "Line 7 has 1 fields": CLEAN.replace("0.5,0.0,25.0", '"0.5,0.0,25.0"'),
    "'****', which is not a number, at line 4": CLEAN.replace(",", " ").replace(
        "0.2 -3.0 22.5", "**** **** ****"
    ),
    "'time' has '#N/B', which is not a number": CLEAN.replace("0.2,", "#N/B,"),
    "'time' has '#¡VALOR!', which is not a number": CLEAN.replace("0.2,", "#¡VALOR!,"),
    "'force' has 'force', which is not a number, at line 8": CLEAN + CLEAN,
    "'force' holds text": HEAD + "0,on,1\n1,off,2\n",
    "could mean column 1 ('force') or column 2 ('force')": CLEAN.replace("höhe", "force"),
    "encoding=": CLEAN.replace("höhe", "hőhe").encode("cp1250"),
    "day and month could be either way round": with_times(
        "Time", (f"0{k}/02/2031" for k in range(1, 7))
    ),
    "not a text table": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)),
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_names_the_cause(read, message, content):
    with pytest.raises(DataError, match=re.escape(message)):
        read(content)


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ("a\tb\n1,234\t5\n998\t6\n", [1234, 998], [1.234, 998]),
        ("a;b\n1.234;5\n998;6\n", [1.234, 998], [1234, 998]),
        ("a;b\n1.234;0,5\n998;6\n", [1.234, 998], [1234, 998]),
        ("1,5\n2,25\n3,5\n", [1, 2, 3], [1.5, 2.25, 3.5]),
    ],
)
def test_an_ambiguous_mark_must_be_stated(read, content, point, comma):
    with pytest.raises(DataError, match="decimal="):
        read(content, y=0)
    assert read(content, y=0, decimal=".").y[:, 0].tolist() == point
    assert read(content, y=0, decimal=",").y[:, 0].tolist() == comma


@pytest.mark.parametrize("head", ["", "# " + HEAD])
def test_a_slip_in_the_first_row_does_not_make_it_the_names(read, head):
    content = head + BODY.replace("0.0,0.5", "0.0,about 0.5")
    assert read(content, y=2).y[:, 0].tolist() == LEVEL
    with pytest.raises(DataError, match=r"'about 0\.5', which is not a number"):
        read(content, y=1)


@pytest.mark.parametrize("separator", ", ")
@pytest.mark.parametrize("head", ["", HEAD])
@pytest.mark.parametrize("quote", ["", '"'])
def test_no_stray_quotation_mark_loses_the_first_or_last_row(read, separator, head, quote):
    body = re.sub(r"[^,\n]+", rf"{quote}\g<0>{quote}", BODY)
    edges = (0, body.index("\n")), (body.rindex("\n", 0, -1) + 1, len(body) - 1)
    for start, stop in edges:
        for at in [start, stop, *(i + 1 for i in range(start, stop) if body[i] == ",")]:
            content = (head + body[:at] + '"' + body[at:]).replace(",", separator)
            with contextlib.suppress(DataError):
                assert read(content, y=slice(1, 3), time=False).y.T.tolist() == [FORCE, LEVEL]


def test_a_failed_sample_near_the_top_is_not_the_names(read):
    with pytest.raises(DataError, match="'ERR', which is not a number, at line 2"):
        read(BODY.replace("0.1,1204.25,21.0", "ERR,ERR,ERR"), y=1)


@pytest.mark.parametrize("name", ["time (msecs)", "time (in ms)", "t [millisecond]", "timeMs"])
def test_spellings_of_a_unit(read, name):
    assert read(with_times(name, range(0, 600, 100)), y="höhe", time=0).dt == 0.1


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("time [0.1 s]", 0, "is in '0.1 s', which is not a known unit"),
        ("time (ticks)", 0, "is in 'ticks'"),
        ("timestamp", 1_900_000_000_000, "too large to be in seconds"),
    ],
)
def test_times_that_are_not_seconds_need_dt(read, name, start, message):
    content = with_times(name, range(start, start + 42, 7))
    for options in ({}, {"dt": 0.5, "resample": True}):
        with pytest.raises(DataError, match=message):
            read(content, y="höhe", **options)
    assert read(content, y="höhe", dt=0.5).dt == 0.5


def test_milliseconds_without_a_unit_are_not_resampled_as_seconds(read):
    with pytest.raises(DataError, match="time_unit="):
        read(with_times("time", range(0, 600, 100)), y="höhe", dt=0.2, resample=True)
    data = read(with_times("time_ms", range(0, 600, 100)), y="höhe", dt=0.2, resample=True)
    assert data.y[:, 0].tolist() == LEVEL[::2]


def test_a_named_dt_is_in_its_own_unit_and_no_rate(read):
    content = "y,Ts (ms),fs\n1,4,250\n2,4,250\n3,4,250\n"
    assert read(content, y="y", dt="Ts").dt == 0.004
    with pytest.raises(DataError, match="'fs' seems to be a rate"):
        read(content, y="y", dt="fs")


def test_names_that_are_positions(read):
    assert read("time,0.5,1.0\n" + BODY, y="1.0").y[:, 0].tolist() == LEVEL


def test_other_columns_settle_the_mark(read):
    assert read("a;b\n1,234;0,5\n2,000;6\n", y="a").y[:, 0].tolist() == [1.234, 2]


def test_numbered_columns_are_not_taken_for_a_sample(read):
    with pytest.warns(pyrolpv.DataWarning, match="column numbers or data. It was taken for names"):
        assert read("0,1,2\n0.5,0.25,1.5\n0.1,0.2,0.3\n", y=1).y[:, 0].tolist() == [0.25, 0.2]
    with pytest.warns(pyrolpv.DataWarning, match="column numbers or data. It was taken for data"):
        assert read("0,1\n0.1,0.99\n0.2,0.98\n", y=1).y[:, 0].tolist() == [1, 0.99, 0.98]
    assert read(",0,1\n0,3,4\n1,5,6\n", y="1").y[:, 0].tolist() == [4, 6]
    assert read("0,1,2\n1,3,4\n2,5,6\n", y=1).y[:, 0].tolist() == [1, 3, 5]


def test_an_empty_line_in_a_lone_column_is_a_missing_value(read):
    with pytest.raises(DataError, match="empty cell at line 4"):
        read("level\n1\n2\n\n3\n", x="level")
    with pytest.warns(pyrolpv.DataWarning, match="1 of level"):
        y = read("level\n1\n2\n\n3\n", y="level").y
    np.testing.assert_array_equal(y[:, 0], [1, 2, np.nan, 3])


def test_a_fault_in_an_unused_column_or_row_does_no_harm(read):
    faulty = CLEAN.replace("-3.0", "oops")
    assert read(faulty, y="höhe").y[:, 0].tolist() == LEVEL
    assert read(faulty, y="force", rows="3:").y[:, 0].tolist() == FORCE[3:]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["T (°C)", "µm", "Wärme", "m²"])
def test_a_lone_letter_in_a_short_table(read, name, encoding):
    assert read(f"{name}\n1.5\n2.5\n".encode(encoding), y=0).y_names == (name,)


def test_encoding(read):
    content = CLEAN.replace("höhe", "уровень").encode("cp1251")
    assert read(content, y="Уровень", encoding="cp1251").y[:, 0].tolist() == LEVEL
    assert read(CLEAN.encode("utf-16"), y="höhe", encoding="cp1251").y[:, 0].tolist() == LEVEL
    with pytest.raises(OptionError, match="Unknown encoding"):
        read(content, y=0, encoding="klingon")


def test_dt_from_a_column_that_is_filled_once(read):
    data = read('"u","y","Ts",\n1,2,4,\n3,4,,\n5,6,,\n7,8,,\n\n', u="u", y="y", dt="Ts")
    assert (data.dt, data.y[:, 0].tolist()) == (4, [2, 4, 6, 8])


@given(
    values=arrays(float, (7, 3), elements=st.floats(-1e9, 1e9)),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    header=st.booleans(),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, values, style, header):
    separator, mark = style
    values[3, 0] = 0.5
    rows = [["a", "b", "c"]] * header + [list(map(repr, row)) for row in values.tolist()]
    path = tmp_path_factory.mktemp("table") / "log.txt"
    path.write_text("\n".join(separator.join(row).replace(".", mark) for row in rows))
    np.testing.assert_array_equal(pyrolpv.read(path, y=slice(None)).y, values)


@pytest.mark.parametrize(
    "row", ["{},\t{},\t{},\tx", "\t{},{},{},x", '{},{},{},"a\tb"', '{},{},{},"a;b|c"']
)
def test_a_mark_that_pads_or_is_in_a_note_is_no_separator(tmp_path, row):
    rows = [row.format(k / 10, k % 3, k / 8) for k in range(20)]
    (tmp_path / "log.csv").write_text("\n".join(["time,u,y,note", *rows]))
    data = pyrolpv.read(tmp_path / "log.csv", u="u", y="y")
    assert (data.y[:, 0].tolist(), data.dt) == ([k / 8 for k in range(20)], 0.1)
