"""The wire protocol: its messages, and what both ends do with corrupt ones."""

from hypothesis import given, settings
from hypothesis import strategies as st

from mdcvideo.transport.messages import WHOLE, Arrivals, Report, Usage, unwrapped
from tests.transport.hostile import run_link_case

AGES = st.lists(st.none() | st.integers(0, 1 << 24), max_size=64)
LENGTHS = st.lists(st.sampled_from([0, 1, 5000, WHOLE]), max_size=12)


@settings(derandomize=True, database=None)
@given(ages=AGES, lengths=LENGTHS)
def test_a_report_comes_back_as_it_was(ages, lengths):
    report = Report(
        123456, 0.09, {0: Arrivals(99, ages), 5: Arrivals(1 << 31, [7])}, Usage(65000, lengths, 0.012)
    )
    assert Report.parse(bytes(report)) == report


def test_a_report_has_the_bytes_that_the_protocol_page_gives():
    report = Report(1, 0.002, {1: Arrivals(9, [2, None, 1])}, Usage(4, [WHOLE, WHOLE, 0, 130], 0.003))
    assert (
        bytes(report).hex(" ")
        == "00 00 00 01 00 02 00 03 00 04 03 01 02 00 01 01 01 83 01 01 00 00 00 09 03 05 00 02"
    )


def test_counters_unwrap_to_the_nearest_number():
    assert [unwrapped(value, 65530, 1 << 16) for value in (65500, 3)] == [65500, 65539]


def test_corrupt_datagrams_and_reports_harm_neither_end():
    assert sum(map(run_link_case, range(60))) > 30
