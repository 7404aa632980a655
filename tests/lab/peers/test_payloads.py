import random

import pytest

from mdcvideo.lab.peers.codecs import AccessUnit
from mdcvideo.lab.peers.payloads import pack, unpack

ROOM, FIRST = 200, 64


def units(seed):
    rng = random.Random(seed)
    return [
        AccessUnit(FIRST + time, time == 0, tuple(rng.randbytes(rng.choice([1, 40, 190, 700])) for _ in "ab"))
        for time in (0, 4, 2, 1, 3)
    ]


@pytest.mark.parametrize("sliced", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_access_units_survive_reordering_duplicates_and_padding(seed, sliced):
    payloads = pack(units(seed), FIRST, ROOM, sliced)
    assert max(map(len, payloads)) <= ROOM
    arrivals = unpack([payload.ljust(ROOM, b"\0") for payload in payloads[::-1]] + payloads, FIRST)
    assert arrivals == [(FIRST + place, unit, True) for place, unit in enumerate(units(seed))]


@pytest.mark.parametrize("seed", range(5))
def test_after_a_loss_parts_are_prefixes_and_only_complete_units_are_whole(seed):
    sent = units(seed)
    payloads = pack(sent, FIRST, ROOM, False)
    for lost in range(len(payloads)):
        arrivals = unpack(payloads[:lost] + payloads[lost + 1 :], FIRST)
        assert sum(arrival.whole for arrival in arrivals) < len(sent)
        for order, unit, whole in arrivals:
            assert whole == (unit == sent[order - FIRST])
            assert all(
                any(full.startswith(part) for full in sent[order - FIRST].parts) for part in unit.parts
            )


def test_a_slice_that_fits_a_packet_is_not_split():
    slices = tuple(bytes([n]) * 150 for n in range(1, 5))
    payloads = pack([AccessUnit(0, True, slices)], 0, ROOM, True)
    assert [unpack([payload], 0)[0].unit.parts for payload in payloads] == [(each,) for each in slices]
