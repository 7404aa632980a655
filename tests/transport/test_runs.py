"""Restarts, keys and replays, at the two ends' state machines. In virtual time."""

from dataclasses import replace
from fractions import Fraction

import pytest

from mdcvideo import SettingsError
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.trailer import header_payload
from mdcvideo.transport import legacy
from mdcvideo.transport.datagrams import Envelope, Head, Kind, ReplayWindow
from mdcvideo.transport.receiver import ReceivingEnd
from tests.transport.links import KEY, SMALL, Trial, between, path, recorded

KEYS = pytest.mark.parametrize("key", [None, KEY])
WAYS_BACK = pytest.mark.parametrize("way_back", [between(99), between(0)], ids=["two-way", "one-way"])


def replay(trial, datagrams):
    start = trial.clock.now
    for time, datagram, number in datagrams:
        trial.clock.at(start + time, lambda d=datagram, n=number: trial.link.arrive(d, n))


@KEYS
@WAYS_BACK
def test_the_picture_returns_after_the_sender_restarts(key, way_back):
    trial = Trial([path(lost_back=way_back)] * 2, key=key).run(1.5)
    trial.link.sender = None
    trial.run(1.7).start_sender()
    trial.shown.clear()
    assert not trial.run(3.5).drifted(2.2, 3.2)
    assert trial.shown[0].number == 0 and trial.shown[0].time < 2.2


@KEYS
def test_the_picture_returns_after_the_receiver_restarts(key):
    trial = Trial([path()] * 2, key=key).run(1.5)
    trial.start_receiver()
    assert not trial.run(3).drifted(1.9, 2.8)


def test_the_receiver_may_start_after_the_sender():
    trial = Trial([path(500)], 400)
    trial.link.receiver = None
    trial.run(3).start_receiver()
    assert not trial.run(5).drifted(3.5, 4.7)


def test_a_path_may_change_its_address():
    receiver, datagrams = ReceivingEnd(0.1, clock=float), recorded(Trial([path()]), 1)
    routes = []
    for time, datagram, _ in datagrams:
        receiver.receive(time, datagram, "new" if time > 0.5 else "old")
        routes += [reply.route for reply in receiver.poll(time)]
    receiver.receive(1, datagrams[0][1], "replayed")
    routes += [reply.route for reply in receiver.poll(2)]
    assert list(dict.fromkeys(routes)) == ["old", "new"] and routes[-1] == "new"


@WAYS_BACK
def test_a_recording_does_not_replace_the_live_picture(way_back):
    old = recorded(Trial([path()], key=KEY), 2)
    trial = Trial([path(lost_back=way_back)], key=KEY).run(1)
    following = trial.link.receiver.run
    replay(trial, old)
    assert not trial.run(3.5).drifted(1, 3.2)
    assert trial.link.receiver.run is following


def test_a_recording_is_not_shown_even_while_a_two_way_link_is_dark():
    old = recorded(Trial([path()], key=KEY), 2)
    trial = Trial([path(lost=between(1, 3))], key=KEY).run(1)
    following = trial.link.receiver.run
    replay(trial, old)
    assert trial.run(2.9).link.receiver.run is following


def test_a_live_sender_replaces_a_recording():
    old = recorded(Trial([path()], key=KEY), 3)
    trial = Trial([path()], key=KEY)
    trial.link.sender = None
    replay(trial, old)
    trial.run(1).start_sender()
    trial.shown.clear()
    assert not trial.run(2.5).drifted(1.5, 2.2)


def test_the_unheard_end_of_an_earlier_run_does_not_replace_a_live_one_that_goes_dark():
    trial = Trial([path(lost=between(4, 4.7))], key=KEY, format=SMALL).run(1)
    arrive, unheard = trial.link.arrive, []
    trial.link.arrive = lambda *datagram: unheard.append((trial.clock.now - 1, *datagram))
    trial.run(2.5)
    trial.link.sender, trial.link.arrive = None, arrive
    trial.start_sender()
    following = trial.run(4.5).link.receiver.run
    replay(trial, unheard)
    assert all(trial.run(time).link.receiver.run is following for time in (4.65, 5, 5.5))


def test_a_released_senders_datagram_played_again_and_again_does_not_keep_out_a_live_sender():
    datagram = legacy.wrap(Packet(5, 0, 0, 0, 2, header_payload(Header(0, SMALL, None, 2, 16))), KEY)
    trial = Trial([path()], key=KEY, format=SMALL)
    trial.link.sender = None
    replay(trial, [(0.3 * n, datagram, 0) for n in range(9)])
    trial.run(1).start_sender()
    assert not trial.run(2.5).drifted(1.5, 2.2)


def test_the_picture_returns_after_the_receivers_machine_has_slept():
    def stopped_while_asleep(now):
        return min(now, 1) + max(now - 121, 0)

    slow = replace(SMALL, fps=Fraction(5))
    trial = Trial(
        [path(lost=between(1, 121))], 20, format=slow, receiver_time=stopped_while_asleep, poll_seconds=0.1
    )
    assert not trial.run(124).drifted(122, 123.5)


def test_a_rate_that_hellos_would_use_up_is_refused():
    with pytest.raises(SettingsError, match="--bitrate 4 is too low"):
        Trial([path()] * 2, 4, key=KEY, format=replace(SMALL, fps=Fraction(5)))


def test_the_run_itself_played_again_is_dropped():
    trial = Trial([path()], key=KEY)
    datagrams = recorded(trial, 1)
    replay(trial, datagrams)
    assert not trial.run(2.5).drifted(1, 2.2)
    assert +trial.link.receiver.dropped == {"duplicate": len(datagrams)}


@pytest.mark.parametrize(
    ("senders", "receivers", "notice"),
    [(KEY, KEY[::-1], "wrong key"), (None, KEY, "no key"), (KEY, None, "needs key")],
)
def test_keys_that_differ_are_noticed_and_get_no_answer(senders, receivers, notice):
    trial = Trial([path()], key=senders)
    trial.key = receivers
    trial.start_receiver()
    trial.run(0.5)
    assert trial.link.receiver.notices == {notice} and not trial.shown and not trial.replies


@KEYS
@pytest.mark.parametrize("kbps", [40, 2000])
def test_reports_are_never_larger_than_what_caused_them(key, kbps):
    trial = Trial([path()] * 2, kbps, key=key).run(2)
    for number in range(2):
        previous = -1
        for now, _, size, _ in (each for each in trial.replies if each[1] == number):
            assert size <= sum(
                sent for _, n, sent, arrival in trial.sent if n == number and previous <= arrival <= now
            )
            previous = now
        assert previous > 1.8


@pytest.mark.parametrize("kind", Kind)
def test_encryption_hides_the_body_and_no_bit_may_change(kind):
    envelope, body = Envelope(bytes(range(16)), KEY), b"a secret picture"
    datagram = envelope.seal(kind, 3, 77, body, bytes(8) * kind.is_reply)
    assert b"secret" not in datagram and envelope.open(Head.parse(datagram), datagram) == body
    for bit in range(8 * len(datagram)):
        changed = (int.from_bytes(datagram) ^ 1 << bit).to_bytes(len(datagram))
        with pytest.raises(Malformed):
            envelope.open(Head.parse(changed), changed)


def test_each_run_and_direction_has_its_own_key_stream():
    salts = bytes(16), bytes(15) + b"\1"
    sealed = [
        Envelope(salt, KEY).seal(kind, 0, 0, bytes(20), bytes(8) * kind.is_reply)
        for salt in salts
        for kind in (Kind.ROW, Kind.REPORT)
    ]
    assert len({each[-36:-16] for each in sealed}) == 4


def test_the_replay_window_admits_each_number_once_and_none_too_old():
    window = ReplayWindow()
    admitted = [window.admit(number) for number in (5, 3, 5, 3, 4, 1 << 31, 6, (1 << 31) - 4095)]
    assert admitted == [True, True, False, False, True, True, False, True]
