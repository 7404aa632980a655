"""Real senders and receivers, on loopback."""

import contextlib
import errno
import hmac
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import mdcvideo
from mdcvideo.media.writing import write_video
from mdcvideo.schemes.live.warm_up import warm_up_encoder
from mdcvideo.stream.files import StoredStream
from mdcvideo.stream.packet import Packet, seal
from mdcvideo.stream.schedule import departure
from mdcvideo.stream.trailer import trailers
from mdcvideo.transport import legacy
from mdcvideo.transport.sender import Sender
from mdcvideo.transport.udp import Address, Sockets
from tests.clips import joined, packets_of, psnrs, same_frames
from tests.frozen import FOLDER
from tests.scenes import FORMAT, panning
from tests.transport.relay import Relay, impaired

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")

FAST = replace(FORMAT, fps=Fraction(120))
OPTIONS = {"format": FAST, "bitrate": 600, "levels": 3, "mtu": 200}
KEY = b"sixteen bytes and more"
MDC = [sys.executable, "-m", "mdcvideo"]


@pytest.fixture(scope="module")
def coded():
    return mdcvideo.encode(panning(61), **OPTIONS).data


def read(path):
    with mdcvideo.open_clip(path) as clip:
        return np.array(list(clip))


def inject(receiver, datagrams):
    """Send raw datagrams to the receiver's first port."""
    with socket.socket(type=socket.SOCK_DGRAM) as out:
        for datagram in datagrams:
            out.sendto(datagram, Address.parse(receiver.addresses[0], "").sockaddr)


def decoded(source, **choices):
    with mdcvideo.decode(source, **choices) as video:
        return np.array(list(video))


def relayed(folder, delays, source, receiving=(), saving=(), **sending):
    """Send through a relay; return the receiver's summary, its frames, and the packets sent."""
    with (
        ThreadPoolExecutor(1) as threads,
        mdcvideo.receive([0, 0], **{"wait": 60, "latency": 2000} | dict(receiving)) as receiver,
    ):
        saved = threads.submit(receiver.save, folder / "out.y4m", record=folder / "kept", **dict(saving))
        with Relay(receiver.addresses, delays) as relay:
            mdcvideo.send(source, relay.addresses, **sending)
        if dict(receiving).get("timeout") is None:
            # The relay has finished, so do not wait for the packets that it dropped.
            receiver.stop()
        return saved.result(), read(folder / "out.y4m"), relay.seen


def test_an_impaired_network_gives_the_frames_that_its_packets_give_from_files(coded, tmp_path):
    result, frames, seen = relayed(tmp_path, impaired, coded)
    assert np.array_equal(frames, decoded(joined(each for each in seen if impaired(0, each))))
    assert np.array_equal(frames, decoded(tmp_path / "kept"))
    assert not np.array_equal(frames, decoded(coded))
    assert result.dropped["duplicate"] and all(each.missing_packets for each in result.descriptions.values())


def test_packets_past_the_deadline_are_in_neither_the_video_nor_the_recording(coded, tmp_path):
    def slow_b(path, packet):
        return [0.3 * path + delay for delay in impaired(path, packet)]

    result, frames, _ = relayed(tmp_path, slow_b, coded, {"latency": 20})
    assert result.frames == 61
    assert np.array_equal(frames, decoded(tmp_path / "kept"))


@pytest.mark.parametrize(("count", "filter"), [(32, "haar"), (32, "5/3"), (35, "haar"), (33, "5/3")])
def test_a_live_source_comes_whole_and_ends_cleanly(count, filter, tmp_path):
    source, options = panning(count), OPTIONS | {"filter": filter}
    _, frames, seen = relayed(tmp_path, lambda *_: [0], iter(source), {"timeout": 0}, **options)
    assert len(frames) == count and np.array_equal(frames, decoded(joined(seen)))
    assert np.array_equal(frames, decoded(tmp_path / "kept"))


def test_a_path_that_dies_is_used_again_when_it_returns(coded, tmp_path):
    def outage_on_a(path, packet):
        return [0] * (path or packet.gop not in (1, 2, 3))

    result, frames, _ = relayed(tmp_path, outage_on_a, coded)
    assert [each.missing_segments for each in result.descriptions.values()] == [3, 0]
    assert np.array_equal(frames[48:], decoded(coded)[48:])


def test_gaps_can_be_left_out(coded, tmp_path):
    def blackout(_, packet):
        return [0] * (packet.gop not in (2, 3))

    _, frames, _ = relayed(tmp_path, blackout, coded, saving={"skip_gaps": True})
    assert np.array_equal(frames, np.delete(decoded(tmp_path / "kept"), range(16, 32), 0))


@pytest.mark.parametrize("asks_for_the_format", [False, True])
def test_after_a_late_join_the_recording_has_every_frame_that_was_shown(asks_for_the_format, tmp_path):
    # At 2 frames/s a GOP lasts 4 s, so the receiver joins in the middle of GOP 3.
    slow = replace(FORMAT, fps=Fraction(2))
    data = mdcvideo.encode(panning(48), format=slow, bitrate=10, levels=3, mtu=200).data
    with StoredStream(data) as stream:
        packets = [each for gop in (3, 4, 5) for each in stream.packets(gop)]
        heard = [each for each in packets if departure(stream.header, each) > 14]
    with mdcvideo.receive(0, wait=60, latency=2000) as receiver:
        inject(receiver, map(bytes, heard))
        if asks_for_the_format:
            assert receiver.format == slow
        result = receiver.save(tmp_path / "out.y4m", record=tmp_path / "kept")
    assert (result.first_frame, result.frames) == (32, 16)
    with StoredStream(tmp_path / "kept") as recording:
        assert sorted(recording) == sorted(heard)
    assert np.array_equal(read(tmp_path / "out.y4m"), decoded(tmp_path / "kept", skip=32))


@pytest.mark.parametrize("option", ["loss", "redundancy", "quality"])
def test_a_stored_stream_refuses_a_coding_option_of_zero(coded, option):
    with mdcvideo.receive(0) as receiver, pytest.raises(mdcvideo.SettingsError, match=f"--{option} is for"):
        mdcvideo.send(coded, receiver.addresses, **{option: 0})


def test_a_stored_stream_accepts_coding_options_that_are_unset(coded):
    with mdcvideo.receive(0) as receiver:
        assert mdcvideo.send(coded, receiver.addresses, loss=None, cbr=False, set={}).frames == 61


def test_a_key_keeps_out_forged_packets(coded, tmp_path):
    with StoredStream(coded) as stream:
        forged = [each._replace(payload=each.payload[:-9] + bytes(9)) for each in stream.packets(0)]
    with mdcvideo.receive(0, key=KEY, wait=60, latency=2000) as receiver:
        inject(receiver, [bytes(forged[0]), legacy.wrap(forged[1], KEY[::-1])])
        sent = mdcvideo.send(coded, receiver.addresses, key=KEY)
        result = receiver.save(tmp_path / "out.y4m")
    assert result.dropped == {"forged": 2} and sent.frames == 61
    assert np.array_equal(read(tmp_path / "out.y4m"), decoded(coded))


def as_released(packet, key):
    """A datagram of release 0.1, from its manual."""
    return packet.body + hmac.digest(key, b"\1" + packet.body, "sha256")[:7] if key else bytes(packet)


@pytest.mark.parametrize("key", [None, KEY])
def test_a_released_sender_is_received_with_a_warning_unless_refused(key):
    data = (FOLDER / "feature-trailer.mdc").read_bytes()
    datagrams = [as_released(packet, key) for packet in sorted(packets_of(data), key=lambda each: each.gop)]
    with (
        pytest.warns(mdcvideo.MdcWarning, match="not encrypted"),
        mdcvideo.receive(0, key=key, wait=60, latency=2000) as receiver,
    ):
        inject(receiver, datagrams)
        assert same_frames(list(receiver), list(mdcvideo.decode(data)))
    with mdcvideo.receive(0, key=key, legacy=False) as receiver:
        inject(receiver, datagrams)
        receiver.stop()
        with pytest.raises(
            mdcvideo.StreamError, match=f"{len(datagrams)} packets came from a sender of release 0.1"
        ):
            list(receiver)


def test_a_wrong_key_is_named(coded):
    with pytest.warns(mdcvideo.MdcWarning, match="another key"), mdcvideo.receive(0, key=KEY) as receiver:
        mdcvideo.send(coded, receiver.addresses, key=KEY[::-1])
        receiver.stop()
        with pytest.raises(mdcvideo.StreamError, match="another key"):
            list(receiver)


def kill_sender_after(monkeypatch, count):
    """Let only the first datagrams of the next run leave, so that it ends without a word."""
    working, sent = Sender._seal, itertools.count()
    runs = []

    def seal(sender, *arguments):
        runs.append(sender)
        outgoing = working(sender, *arguments)
        return outgoing._replace(data=b"") if sender is runs[0] and next(sent) >= count else outgoing

    monkeypatch.setattr(Sender, "_seal", seal)


@pytest.mark.parametrize("scheme", ["tunable", "live"])
def test_a_restarted_sender_follows_its_killed_run_without_splicing(scheme, monkeypatch, tmp_path):
    data = mdcvideo.encode(
        panning(120), scheme=scheme, format=FAST, bitrate=600, **{"levels": 3} if scheme == "tunable" else {}
    ).data
    kill_sender_after(monkeypatch, 30)
    with ThreadPoolExecutor(1) as threads, mdcvideo.receive(0, wait=60, timeout=60, latency=2000) as receiver:
        saved = threads.submit(receiver.save, tmp_path / "out.y4m", record=tmp_path / "kept")
        for _ in range(2):
            mdcvideo.send(data, receiver.addresses)
        saved.result()
    first, second = decoded(tmp_path / "kept"), decoded(tmp_path / "kept-2")
    assert 0 < len(first) < 120 and np.array_equal(second, decoded(data))
    assert np.array_equal(read(tmp_path / "out.y4m"), np.concatenate([first, second]))


def test_a_receiver_that_heard_only_the_end_of_one_sending_takes_the_next(coded):
    with StoredStream(coded) as stream, mdcvideo.receive(0, wait=60, latency=2000) as receiver:
        inject(receiver, map(bytes, trailers(stream.header, stream.stream, 61)))
        mdcvideo.send(coded, receiver.addresses)
        assert np.array_equal(list(receiver), decoded(coded))


def test_with_persist_a_stream_in_another_format_follows_the_first(coded):
    other = mdcvideo.VideoFormat(20, 12, Fraction(120), "444", 10)
    flat = [tuple(np.full(shape, 800, np.uint16) for shape in other.shapes)] * 8
    with mdcvideo.receive(0, persist=True, latency=2000) as receiver:
        mdcvideo.send(coded, receiver.addresses)
        mdcvideo.send(flat, receiver.addresses, format=other, bitrate=300, levels=3)
        with pytest.warns(mdcvideo.MdcWarning, match="another format"):
            frames = np.array(list(itertools.islice(receiver, 69)))
    assert np.array_equal(frames[:61], decoded(coded)) and abs(frames[61:].astype(int) - 200).max() <= 1


def has_ipv6():
    with contextlib.suppress(OSError), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
        probe.bind(("::1", 0))
        return True
    return False


@pytest.mark.parametrize(
    "host", ["127.0.0.1", pytest.param("[::1]", marks=pytest.mark.skipif(not has_ipv6(), reason="no IPv6"))]
)
def test_live_over_real_sockets_with_a_key_shows_what_it_records(host, tmp_path):
    source, statuses = panning(45), []
    warm_up_encoder(chroma=FORMAT.chroma)
    with (
        ThreadPoolExecutor(1) as threads,
        mdcvideo.receive(
            [f"{host}:0"] * 2, key=KEY, wait=60, latency=2000, status=statuses.append
        ) as receiver,
    ):
        saved = threads.submit(receiver.save, tmp_path / "out.y4m", record=tmp_path / "kept")
        sent = mdcvideo.send(
            source,
            receiver.addresses,
            key=KEY,
            format=replace(FORMAT, fps=Fraction(30)),
            scheme="live",
            bitrate=300,
        )
        result = saved.result()
    frames = read(tmp_path / "out.y4m")
    assert sent.frames == result.frames == 45 and np.array_equal(frames, decoded(tmp_path / "kept"))
    assert np.median(psnrs(source, frames)) > 35
    assert all(each.packets for each in result.descriptions.values())
    assert any(list(status.paths) == ["A", "B"] for status in statuses)


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_bind_takes_an_interface_and_waits_for_one_that_is_not_there(coded, monkeypatch):
    def resolve(host, *arguments, **options):
        return working(host, *arguments, **options, flags=socket.AI_NUMERICHOST)

    working = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    with (
        mdcvideo.receive([0, 0], wait=60) as receiver,
        pytest.warns(mdcvideo.MdcWarning, match="no such interface"),
    ):
        sent = mdcvideo.send(coded, receiver.addresses, bind=["lo", "absent7"]).descriptions
    assert sent["A"].packets and not sent["A"].failed and sent["B"].failed and not sent["B"].packets


def test_listening_beyond_loopback_without_a_key_warns(monkeypatch):
    monkeypatch.setattr(Address, "is_loopback", False)
    with pytest.warns(mdcvideo.MdcWarning, match="no --key-file"):
        mdcvideo.receive(0).close()
    with warnings.catch_warnings(action="error"):
        mdcvideo.receive(0, key=KEY).close()


@pytest.mark.parametrize("key", [None, KEY])
@pytest.mark.parametrize("scheme", ["tunable", "live"])
def test_no_datagram_is_over_the_mtu(scheme, key, monkeypatch):
    sizes = []
    monkeypatch.setattr(Sockets, "send", lambda _, __, datagram, ___: sizes.append(len(datagram)))
    mdcvideo.send(panning(16), 9, key=key, scheme=scheme, format=FAST, bitrate=900, mtu=200, loss=0)
    assert 180 < max(sizes) <= 200


def test_invalid_datagrams_are_counted_and_dropped(coded, tmp_path):
    intact = bytes(Packet(1, 0, 0, 0, 1, b"x"))
    damaged = [b"", b"\xd7", intact[:-1], intact + b"x", seal(bytes(65100))]
    with mdcvideo.receive(0, wait=60, latency=2000) as receiver:
        inject(receiver, [*damaged, seal(bytes(9), version=99), intact])
        mdcvideo.send(coded, receiver.addresses)
        assert receiver.addresses[0].startswith("127.0.0.1:")
        assert receiver.save(tmp_path / "out.y4m").dropped == {"damaged": 5, "version": 1, "foreign": 1}
    assert np.array_equal(read(tmp_path / "out.y4m"), decoded(coded))


def test_a_sender_that_is_interrupted_ends_the_stream(tmp_path):
    def source():
        yield from panning(30)
        time.sleep(0.5)
        raise KeyboardInterrupt

    with mdcvideo.receive(0, timeout=0) as receiver:
        with pytest.raises(KeyboardInterrupt):
            mdcvideo.send(source(), receiver.addresses, filter="haar", **OPTIONS)
        assert len(list(receiver)) in (8, 16, 24)


def test_bad_requests_are_refused_by_name(coded, tmp_path):
    with mdcvideo.receive(0, wait=0.05) as receiver:
        (address,) = receiver.addresses
        with pytest.raises(mdcvideo.StreamError, match=f"no stream came to {address}"):
            receiver.save(tmp_path / "out.y4m", record=tmp_path / "kept")
        assert not list(tmp_path.iterdir())
        with pytest.raises(mdcvideo.MdcError, match=f"cannot use the address {address}"):
            mdcvideo.receive(address)
        for source, to, options, message in (
            (coded, [address] * 3, {}, "at most 2"),
            (coded, address, {"bitrate": 100}, "mdc extract"),
            (coded, "127.0.0.1", {}, "HOST:PORT"),
            (coded, address, {"key": ""}, "key is empty"),
            (iter(panning(2)), address, {}, "give a --bitrate"),
            (panning(2), address, {"scheme": "live"}, "most to send as --bitrate"),
            (panning(2), address, {"scheme": "live", "bitrate": 99, "descriptions": 2}, "one for each --to"),
            (coded, address, {"key": 5}, "bytes or text"),
        ):
            with pytest.raises(mdcvideo.SettingsError, match=message):
                mdcvideo.send(source, to, **options)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_the_commands_from_a_pipe_and_ctrl_c_keeps_what_came(tmp_path):
    write_video(tmp_path / "in.y4m", FAST, panning(40))
    shared = {"env": os.environ | {"MDC_KEY": KEY.decode()}, "cwd": tmp_path, "stdout": subprocess.PIPE}
    flags = ["--listen", "0", "-o", "out.mkv", "--record", "kept", "--wait", "100", "--json"]
    command = [*MDC, "receive", *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, process_group=0, **shared) as receiver:
        address = receiver.stderr.readline().decode().split()[-1]
        with Relay([address], lambda _, packet: [0] * (packet.gop < 3), KEY) as relay:
            flags = ["--to", *relay.addresses, "--bitrate", "600", "--levels", "3", "--filter", "haar"]
            video = (tmp_path / "in.y4m").read_bytes()
            subprocess.run([*MDC, "send", "-", *flags], input=video, check=True, **shared)
        os.killpg(receiver.pid, signal.SIGINT)
        report = json.loads(receiver.communicate(timeout=100)[0])
    assert (receiver.returncode, report["frames"]) == (130, 24)
    assert np.array_equal(read(tmp_path / "out.mkv"), decoded(tmp_path / "kept"))


def test_a_path_that_the_system_refuses_does_not_stop_the_other(coded, monkeypatch):
    working = Sockets.send

    def send(sockets, path, datagram, to):
        if not path:
            raise OSError(errno.ENETUNREACH, "Network is unreachable")
        working(sockets, path, datagram, to)

    monkeypatch.setattr(Sockets, "send", send)
    with mdcvideo.receive([0, 0], wait=60) as receiver:
        with pytest.warns(mdcvideo.MdcWarning, match="unreachable"):
            sent = mdcvideo.send(coded, receiver.addresses, bind=["127.0.0.1"] * 2).descriptions
        receiver.stop()
        assert np.array_equal(list(receiver), decoded(coded, side="B"))
    assert sent["A"].failed and not sent["A"].packets and not sent["B"].failed
