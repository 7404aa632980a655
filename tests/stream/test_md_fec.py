import itertools
import random

import pytest

from mdcvideo.stream.md_fec import Layer, Layout, Rows, rows_of

LAYOUT = Layout((Layer(2, 10), Layer(3, 4), Layer(5, 7)))
DATA = random.Random(0).randbytes(LAYOUT.length)


def test_the_layers_hold_all_but_the_table():
    assert LAYOUT.table == bytes([0, 2, 10, 3, 4, 5])
    assert LAYOUT.length == 2 * 10 + 3 * 4 + 5 * 7 - 6


def test_any_k_rows_give_the_layers_that_need_k_and_more_rows_never_give_less():
    rows, least = rows_of(LAYOUT, DATA, range(7)), [0, 0, 14, 26, 26, 61, 61, 61]
    for count in range(8):
        for numbers in itertools.combinations(range(7), count):
            came = Rows(rows[number] for number in numbers)
            prefix = came.prefix()
            assert DATA.startswith(prefix) and len(prefix) >= least[count]
            assert len(prefix) == came.prefix_length == LAYOUT.prefix_length(numbers)
            assert came.is_whole == (count >= 5)
            assert all(LAYOUT.prefix_length({*numbers, more}) >= len(prefix) for more in range(7))


def test_leading_source_rows_give_part_of_a_layer_that_cannot_be_recovered():
    rows = rows_of(LAYOUT, DATA, range(7))
    assert Rows(rows[:1]).prefix() == DATA[:4]
    assert Rows([*rows[:3], rows[6]]).prefix() == DATA[: 26 + 3 * 7]


def test_rows_made_later_belong_to_the_same_code():
    assert Rows(rows_of(LAYOUT, DATA, range(250, 255))).prefix() == DATA


@pytest.mark.parametrize("length", [0, 1, 30, 60])
def test_padding_is_not_given_back(length):
    layout = LAYOUT.holding(length)
    assert Rows(rows_of(layout, DATA[:length], range(2, 7))).prefix() == DATA[:length]


def test_rows_that_cannot_belong_are_refused():
    first, second = rows_of(LAYOUT, DATA, range(2))
    came = Rows([first])
    assert not any(map(came.add, (first, second[:-1], b"\1\3" + second[2:], b"", b"\1")))
    assert came.add(second)
