"""After any faults, the sender predicts from exactly what the receiver holds. In virtual time."""

import gc
import itertools
import random
import sys
from fractions import Fraction

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from mdcvideo import VideoFormat
from mdcvideo.rate.loss_model import arrival_counts
from mdcvideo.transport.datagrams import SEQUENCE_LIMIT
from mdcvideo.transport.messages import FRAME_MODULUS, TICK, TICK_MODULUS
from tests.transport.links import FRAME, KEY, SMALL, Trial, between, path, randomly

FAULTS_START = 0.3


def faulty(delay, end, rng, loss, lateness, repeats):
    """A lane that loses, delays, reorders and repeats datagrams. By `end` the last of them has passed."""

    def arrivals(now, _size):
        if not FAULTS_START <= now < end:
            return [now + delay]
        copies = (rng.random() >= loss) * (1 + (rng.random() < repeats))
        return [min(now + lateness * rng.random() ** 2, end) + delay for _ in range(copies)]

    return arrivals


FAULTS = st.tuples(
    st.sampled_from([0, 0.1, 0.5, 0.9, 1]), st.sampled_from([0, 0.05, 0.4]), st.sampled_from([0, 0.3])
)


@settings(max_examples=60, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(
    lanes=st.lists(st.tuples(FAULTS, FAULTS), min_size=1, max_size=3),
    delay=st.sampled_from([0.005, 0.025, 0.08]),
    latency=st.sampled_from([0.02, 0.09, 0.2]),
    duration=st.floats(0.05, 2),
    seed=st.integers(0, 1000),
)
def test_the_references_agree_within_a_round_trip_and_two_frames(lanes, delay, latency, duration, seed):
    end, rng = FAULTS_START + duration, random.Random(seed)
    paths = [tuple(faulty(delay, end, rng, *faults) for faults in pair) for pair in lanes]
    trial = Trial(paths, 150, latency, format=SMALL).run(end + 1.2)
    assert not trial.drifted(end + 2 * delay + 2 * FRAME, end + 0.9)


def test_a_lost_frame_is_mended_without_a_key_frame():
    trial = Trial([path(lost=between(0.5, 0.55), lost_back=between(9))], latency=0.02).run(1.5)
    assert trial.drifted(0.5, 0.6) and not trial.drifted(0.7, 1.3)
    assert [number for number, coded in trial.coded.items() if coded.key] == [0]


def test_lost_rows_are_made_up_where_the_latency_leaves_time():
    def short_frames(latency):
        trial = Trial([path(lost=randomly(0.15), lost_back=between(9))], 600, latency).run(4)
        return len(trial.drifted(1, 3.5))

    assert short_frames(0.4) < short_frames(0.06) / 4


def test_without_reports_errors_fade_within_two_refresh_cycles():
    one_way = [path(lost=between(1, 1.4), lost_back=between(0))] * 2
    trial = Trial(one_way).run(4.5)
    assert trial.drifted(1.4, 1.6) and not trial.drifted(3.3, 4.2)
    assert trial.kbps_sent(2, 4) == pytest.approx(300, rel=0.03)


def test_a_receiver_can_join_a_one_way_link_at_any_time():
    trial = Trial([path(lost_back=between(0))])
    trial.link.receiver = None
    trial.run(11.23).start_receiver()
    assert not trial.run(14).drifted(13.4, 13.8)
    assert trial.shown[0].time < 11.6


def test_an_hour_with_every_counter_wrapping_keeps_memory_flat():
    """One frame in two seconds makes it quick. The counters start just short of their limits."""
    slow = VideoFormat(16, 16, Fraction(1, 2))
    clock_start = TICK * TICK_MODULUS - 600
    trial = Trial(
        [path(lost=randomly(0.05))],
        4,
        0.5,
        KEY,
        format=slow,
        receiver_time=lambda now: clock_start + 1.0001 * now,
        poll_seconds=0.4,
    )
    sender = trial.link.sender
    sender.next_frame = first = FRAME_MODULUS - 300
    sender.paths[0].sequence = SEQUENCE_LIMIT - (1 << 16) - 5000
    blocks = []
    for minutes in (20, 40, 60):
        trial.run(60 * minutes)
        last = trial.shown[-1]
        assert first + 30 * minutes - 3 <= last.number and any(each.has_data for each in trial.shown[-3:])
        for log in (trial.shown, trial.coded, trial.sent, trial.replies):
            log.clear()
        arrival_counts.cache_clear()
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert sender.paths[0].sequence < 1 << 20
    assert all(after - before < 500 for before, after in itertools.pairwise(blocks))
