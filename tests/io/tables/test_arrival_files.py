"""One table, saved as people and spreadsheets save it, gives the same arrivals."""

from datetime import datetime, timedelta, timezone
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crtpulse import InputError
from crtpulse.io import load_arrivals
from crtpulse.io.tables.arrival_file import is_table
from crtpulse.io.tables.numbers import NumberColumn
from crtpulse.locate import Site
from crtpulse.locate.arrivals.columns import Row
from crtpulse.locate.arrivals.table import rows_of_table
from crtpulse.locate.notices import Notices

SITE = Site({"Süd": (0, 0), "07": (1, 0), "c": (0, 1)})
PLAIN = "receiver,source,time_s\nSüd,1,227.867\nSüd,12,1071.5\n07,1,3.25\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **settings):
        (path := tmp_path / "table.txt").write_bytes(text.encode(encoding))
        legend, queues = rows_of_table(load_arrivals(path, **settings), SITE, Notices())
        columns = np.array([row[:-1] for queue in queues for row in queue]).T
        return SimpleNamespace(**vars(legend), **dict(zip(Row._fields, columns, strict=False)))

    return read


def rows_of(arrivals):
    times_s = np.round(arrivals.stated_s + arrivals.origin_s, 9)
    sources = [arrivals.sources[int(number)] for number in arrivals.source]
    return list(zip(arrivals.receiver.tolist(), sources, times_s.tolist(), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "|"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", ";").replace(".", ","),
        "Arrivals by receiver, source and time\n" + PLAIN,
        "sep=;\n" + PLAIN.replace(",", ";"),
        'Trial 4, "north bay; receiver times\n\n,,\n' + PLAIN + ",,\n\n",
        "# " + PLAIN + "# the end\n",
        PLAIN.replace("\n07", "\nreceiver,source,time_s\n07"),
        PLAIN + "c,1,\nc,1,NA\nTotal,14,1302.617\n",
        ',Time (s),SOURCE,Receiver,note\n0,227.867,1.0,süd,"a,\nb"\n1,1.0715E3,12,Süd,\n2,3.25,1,7,x\n',
        '"receiver","source","time_s"\n"Süd","1","227,867"\n"Süd","12","1071,5"\n"\'07","1","3,25"',
        'receiver,source,time_s\nSüd,1,227.867\nSüd,12,"1,071.5"\n07,1,3.25\n',
        "receiver;source;time_s\nSüd;1;227,867\nSüd;12;1.071,5\n07;1;3,25\n",
        "receiver;source;time_s\nSüd;1;227,867\nSüd;12;1\N{NO-BREAK SPACE}071,5\n07;1;3,25\n",
    ],
)
def test_any_form_of_one_table(read, tmp_path, text):
    assert rows_of(read(text, on_notice=pytest.fail)) == [(0, 1, 227.867), (0, 12, 1071.5), (1, 1, 3.25)]
    assert is_table(str(tmp_path / "table.txt"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding(read, tmp_path, encoding):
    assert rows_of(read(PLAIN, encoding)) == rows_of(read(PLAIN))


def test_iso_times_keep_their_nanoseconds_and_zones(read):
    arrivals = read(
        "receiver;source;timestamp\nSüd;1;2027-01-15T08:00:00.000000007Z\n"
        "07;1;2027-01-15 10:00:01,5+02:00\nc;1;2027-01-15 08:00:02 UTC\n"
    )
    found_ns = [arrivals.origin_ns + round(time_s * 1e9) for time_s in arrivals.stated_s]
    assert np.subtract(found_ns, 1_800_000_000 * 10**9).tolist() == [7, 1_500_000_000, 2_000_000_000]


def test_unix_seconds_keep_their_picoseconds(read):
    arrivals = read("receiver,source,time_s\nc,1,1800000000.000000000001\nc,1,1800000001.000000000004\n")
    assert np.diff(arrivals.time_s)[0] - 1 == pytest.approx(3e-12, rel=1e-3)


def test_a_sigma_that_is_not_given_is_the_usual_one_or_else_the_rounding(read):
    text = "receiver,source,time_s,sigma_s\nc,1,1.001,1e-5\nc,1,2.002,\nc,1,3.003,3e-5\n"
    assert read(text).sigma_s == pytest.approx([1e-5, 2e-5, 3e-5])
    assert read(PLAIN).sigma_s == pytest.approx([1e-3 / 12**0.5] * 3)
    assert read("receiver,source,time_s\nc,1,5.000002\n").sigma_s == pytest.approx([1e-6 / 12**0.5])


def test_a_few_bad_rows_are_skipped_and_told_of(read):
    notices = []
    assert len(read(PLAIN + "c,3,many\nc,1,2,3\n", on_notice=notices.append).source) == 3
    assert "skipped 2 rows that cannot be read, first line 5: cannot read the time 'many'" in notices[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no header"),
        ("Süd,1,227.867\n", "no header"),
        ("receiver,source,time_ms\nc,1,2\n", "no header"),
        ("receiver,source,time_s\n", "empty"),
        ("PK\3\4", "save the table as CSV"),
        ("receiver,source,time_s,Time_S\nc,1,2,3\n", "two columns"),
        ("receiver,source,time_s\nc,1,2,5\n", "line 2 has more cells"),
        ("receiver,source,time_s\nc,1,01/02/2024 10:00:00\n", "line 2: cannot read the time"),
        ("receiver,source,time_s,height_m\nc,1,2,high\n", "height_m cannot be"),
        ("receiver,source,time_s,sigma_s\nc,1,2,-1\n", "sigma_s cannot be"),
        ("receiver;source;time_s\nc;1;227.867\nc;1;1.071.796\n", "line 3: cannot tell the decimal mark"),
        ("receiver;source;time_s\nc;1;1.5\nc;1;2,5\nc;1;3,500\n", "line 4: cannot tell the decimal mark"),
        ("receiver,source,time_s\nd,1,2\n", "no receiver named 'd'"),
        ('receiver,source,time_s\nc,1,"2\n' + "c,1,2\n" * 30_000, "close its quote"),
    ],
    ids=range(14),
)
def test_what_cannot_be_read_is_refused_by_line_and_cause(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@given(
    st.lists(st.decimals(-(10**9), 10**9, places=4), min_size=1), st.sampled_from([".,", ",.", ", ", ".'"])
)
def test_numbers_in_any_locale(numbers, marks):
    cells = [f"{number:,.4f}".translate(str.maketrans(".,", marks)) for number in numbers]
    assert list(map(NumberColumn(cells).read, cells)) == numbers


def test_the_rest_of_the_column_tells_a_thousand_from_one():
    assert NumberColumn(["1,234", "2.5"]).read("1,234") == 1234
    assert NumberColumn(["1,234", "2,5"]).read("1,234") == NumberColumn([]).read("1,234") == Decimal("1.234")


def test_sources_are_whole_numbers_or_text_as_it_was_written(read):
    cells = "7", "007", "7.0", "4840E1", "3900E2", "A69-1601-23110", "3.1", "3.10", "otter 2"
    text = "".join(f"c,{cell},{second}\n" for second, cell in enumerate(cells))
    assert [source for _, source, _ in rows_of(read(f"receiver,source,time_s\n{text}"))] == [7] * 3 + [
        *cells[3:]
    ]


def test_a_telemetry_export_is_read_by_its_own_headings(read):
    heading = "Date and Time (UTC),Receiver,Transmitter,Transmitter Name,Latitude\n"
    assert rows_of(read(heading + "2023-06-01 00:00:41.794,c,A69-9001-1,,\n")) == [(2, "A69-9001-1", 41.794)]


def table_of(times, write=str):
    return "receiver,source,time\n" + "".join(
        f"{name},1,{write(one)}\n" for one in times for name in ("c", "07")
    )


@pytest.mark.parametrize("range_s", [17.2074, 65.536, 4294.967])
def test_a_counter_that_wraps_is_named(read, range_s):
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.08, 100)) * range_s
    with pytest.raises(InputError, match="counter that wraps"):
        read(table_of(times_s % range_s))
    for fair_s in (
        times_s[::-1],
        np.roll(times_s, 40),
        np.append(times_s, times_s[30:]),
        np.append(times_s[::2], times_s[1::2]),
    ):
        assert len(read(table_of(fair_s)).source) >= 200


@pytest.mark.parametrize("order", [list, sorted])
@pytest.mark.parametrize("change", ["2024-10-27T01:00Z", "2025-03-30T01:00Z"])
def test_local_times_across_a_change_of_the_clocks_need_their_zone(read, change, order):
    at = datetime.fromisoformat(change.replace("Z", "+00:00"))
    moments = [
        at + timedelta(seconds=s) for s in np.cumsum(np.random.default_rng(0).uniform(20, 60, 400)) - 8000
    ]
    local = [
        one.astimezone(timezone(timedelta(hours=1 + ((one < at) == (at.month == 10))))) for one in moments
    ]
    with pytest.raises(InputError, match="daylight saving"):
        read(table_of(order(one.replace(tzinfo=None) for one in local)))
    assert rows_of(read(table_of(local))) == rows_of(
        read(table_of(one.replace(tzinfo=None) for one in moments))
    )
