from fractions import Fraction

import pytest

from mdcvideo.errors import SettingsError
from mdcvideo.spelling import (
    canonical,
    nearest,
    parse_bitrate,
    parse_bool,
    parse_fps,
    parse_number,
    parse_size,
)


@pytest.mark.parametrize(
    ("parse", "spellings", "meaning"),
    [
        (parse_bitrate, [1500, "1500", " 1500k", "1.5M", "1.5 Mbit/s", "1500 kbps", "1_500", "1.5e3"], 1500),
        (parse_bitrate, [0.5, ".5K"], 0.5),
        (
            parse_size,
            ["352x288", "352 X 288", "352\N{MULTIPLICATION SIGN}288", "CIF", [352, 288]],
            (352, 288),
        ),
        (parse_fps, [29.97, "29.970", "30000/1001", "30000:1001"], Fraction(30000, 1001)),
        (parse_fps, ["23.976", 23.98], Fraction(24000, 1001)),
        (parse_fps, [30, "30.0", Fraction(30)], 30),
        (parse_fps, ["12.5"], Fraction(25, 2)),
        (parse_number, [0.1, "0.1", "+.1", "1e-1", "10%", "10 %"], 0.1),
        (parse_bool, [True, "TRUE", "yes", "on", 1], True),
        (parse_bool, [False, "False", "no", "off", "0"], False),
    ],
)
def test_spellings_mean_the_same(parse, spellings, meaning):
    assert [parse(spelling) for spelling in spellings] == [meaning] * len(spellings)


@pytest.mark.parametrize("parse", [parse_bitrate, parse_fps, parse_number])
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (["nan", "inf", "-Infinity", "1e999", float("nan"), float("inf")], "not a finite number"),
        (["0,5", "1,500", "1.500,5"], "has a comma"),
        (["", "fast", "1.2.3", True, None, [1]], "is not a"),
        ([10**400], "too large"),
    ],
)
def test_what_is_no_number_is_refused_with_its_cause(parse, values, cause):
    for value in values:
        with pytest.raises(SettingsError, match=cause):
            parse(value)


@pytest.mark.parametrize(
    ("parse", "value", "cause"),
    [
        (parse_bitrate, "0", "not above 0"),
        (parse_bitrate, "1,5M", "has a comma"),
        (parse_bitrate, "500 kB/s", "counts bytes"),
        (parse_fps, "30/0", "divides by 0"),
        (parse_fps, -25, "not above 0"),
        (parse_fps, 1e12, "numerator"),
        (parse_size, "352", "WIDTHxHEIGHT"),
        (parse_size, "0x288", "empty"),
        (parse_bool, "maybe", "neither true nor false"),
    ],
)
def test_a_value_out_of_range_is_refused_with_its_cause(parse, value, cause):
    with pytest.raises(SettingsError, match=cause):
        parse(value)


def test_names_match_loosely():
    assert canonical(" Pix_FMT") == "pix-fmt"
    assert nearest("BIT_RATE", ["bitrate", "levels"]) == "bitrate"
    assert nearest("zzz", ["bitrate", "levels"]) is None
