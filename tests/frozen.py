"""The frozen streams (conformance vectors) in tests/streams: how each was made, and how it is decoded.

scripts/freeze_streams.py adds those that are missing. A stream that is there must never change.
"""

import functools
import json
from pathlib import Path

import numpy as np

import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.api.decoding import frames_of
from mdcvideo.schemes.registry import IMAGE_SCHEMES, VIDEO_SCHEMES
from mdcvideo.transport.receiver import ReceivingEnd
from tests.clips import decoded, joined, moving, packets_of, typing
from tests.sound.samples import SoundingClip
from tests.transport.links import KEY, Trial, path, randomly, recorded

FOLDER = Path(__file__).with_name("streams")
EXACT = ("tunable", "live", "single", "pursuit", "feature")
"""Name prefixes of streams that decode bit-exactly. The others use floating-point linear algebra, so
some of their samples may differ slightly from one machine to another."""
_CDF_97 = mdcvideo.TemporalFilter("9/7", (-1.586134, -0.052980, 0.882911, 0.443507))


def _video(format=None, count=10, piped=False, **options):
    format = format or VideoFormat(37, 26)
    source = moving(format, count)
    rate = {} if options.keys() & {"lossless", "quality"} else {"bitrate": 90}
    return mdcvideo.encode(iter(source) if piped else source, format=format, **rate | options).data


def _still(scheme, **options):
    rgb = np.dstack(moving(VideoFormat(45, 38, chroma="444"), 1)[0])
    return mdcvideo.encode_image(rgb, scheme=scheme, **options or {"bpp": 4}).data


def _with_a_packet_that_parity_recovers():
    packets = packets_of(*_video(scheme="single", loss=0.2, mtu=128, bitrate=150))
    lost = next(packet for packet in packets if packet.symbol and packet.symbol.number == 0)
    return [joined(packet for packet in packets if packet is not lost)]


def _with_sound():
    format = VideoFormat(37, 26)
    return mdcvideo.encode(SoundingClip(moving(format, 8), format, 2), bitrate=170, audio=32).data


def _settings(**settings):
    return {"set": {key.replace("_", "-"): value for key, value in settings.items()}}


RECIPES = {
    **{name: functools.partial(_video, scheme=name) for name in VIDEO_SCHEMES},
    **{f"still-{name}": functools.partial(_still, name) for name in IMAGE_SCHEMES},
    "md3-5-3": lambda: _video(count=20, scheme="md3", filter="5/3", levels=2),
    "md1-first-pixel": lambda: _video(
        scheme="md1", filter="haar", levels=2, **_settings(update="first-pixel")
    ),
    "4b-1mv-revision-1": lambda: _video(
        count=20, scheme="4b-1mv", **_settings(precision="full", overlap=0, side="thesis")
    ),
    "4b-2mv-revision-1": lambda: _video(count=20, scheme="4b-2mv"),
    "md3-revision-1": lambda: _video(count=20, scheme="md3"),
    "split-revision-1": lambda: _video(scheme="split", levels=2),
    "feature-small-blocks": lambda: _video(quality=70, **_settings(smallest_block=4)),
    "mddvc-slices": lambda: _video(scheme="mddvc", bitrate=200, **_settings(slice=1)),
    "hdvc-no-feedback": lambda: _video(scheme="hdvc", **_settings(key="wavelet", feedback=False)),
    "mddvc-zeros-per-frame": lambda: _video(
        scheme="mddvc", quality=60, **_settings(zeros="per-frame", central_loss=2)
    ),
    "prism-slices": lambda: (
        mdcvideo.transmit(_video(VideoFormat(40, 70), scheme="prism", quality=60, mtu=128), loss=0.1).data
    ),
    "slep-side-revision-2": lambda: _video(scheme="slep", bitrate=200)[1:],
    "pursuit-slices": lambda: _video(scheme="pursuit", **_settings(slice=1, gop=4)),
    "live-no-loss": lambda: _video(VideoFormat(70, 66), 12, scheme="live", loss=0),
    "live-refresh-and-loss": lambda: (
        mdcvideo.transmit(_video(VideoFormat(40, 70), 36, scheme="live", bitrate=150, mtu=128), loss=0.4).data
    ),
    "live-444-10-bits": lambda: _video(VideoFormat(20, 17, chroma="444", depth=10), 6, scheme="live"),
    "feature-segments": lambda: _video(VideoFormat(70, 66, chroma="mono"), 9, levels=2),
    "feature-haar-whole-pixels": lambda: _video(
        filter="haar", **_settings(precision="full", overlap=0, update="none")
    ),
    "feature-lossless": lambda: _video(VideoFormat(18, 11), 4, lossless=True),
    "feature-422-10-bits": lambda: _video(
        VideoFormat(20, 17, 25, "422", 10, "mpeg2", (4, 3), "top", "full", 9), 4
    ),
    "feature-444-12-bits": lambda: _video(VideoFormat(20, 17, chroma="444", depth=12), 3),
    "feature-eight-descriptions": lambda: _video(descriptions=8, redundancy=0.1, bitrate=200),
    "feature-parity": _with_a_packet_that_parity_recovers,  # Version 1, with RaptorQ.
    "feature-reed-solomon": _with_a_packet_that_parity_recovers,  # With one layer of whole payloads.
    "feature-md-fec": lambda: mdcvideo.transmit(_video(bitrate=200, mtu=128), loss=0.1, seed=1).data,
    "feature-md-fec-side": lambda: _video(VideoFormat(70, 50), bitrate=400)[1:],
    "feature-restored-keys": lambda: _video(VideoFormat(70, 50), 13, scheme="single", levels=2),
    "feature-restored-keys-cbr": lambda: _video(count=12, scheme="single", levels=2, cbr=True),
    "feature-key-interval": lambda: _video(count=21, scheme="single", levels=2, key_interval=16),
    "feature-synthetic": lambda: mdcvideo.encode(typing(9), scheme="single", levels=2, bitrate=60).data,
    "feature-lossless-revision-1": lambda: _video(VideoFormat(18, 11), 6, lossless=True, levels=1),
    "feature-trailer": lambda: _video(count=8, piped=True, cbr=True, levels=2),
    "feature-sound": _with_sound,
    "feature-revision-2": lambda: _video(count=12, levels=2, redundancy=0.3),
    "feature-lifting-steps": lambda: _video(count=13, scheme="single", levels=2, filter=_CDF_97),
    "4b-2mv-revision-2": lambda: _video(count=20, scheme="4b-2mv"),
    "4b-1mv-thesis-revision-2": lambda: _video(count=20, scheme="4b-1mv", preset="thesis"),
    "md3-lifting-steps": lambda: _video(count=20, scheme="md3", levels=2, filter=_CDF_97),
    "split-revision-2": lambda: _video(scheme="split", levels=2),
    "md3-equal-parity": lambda: (
        mdcvideo.transmit(
            _video(count=20, scheme="md3", bitrate=150, mtu=200, loss=0.2), loss=0.1, seed=1
        ).data
    ),
    "live-key-interval": lambda: _video(VideoFormat(40, 34), 12, scheme="live", loss=0, key_interval=8),
    "extracted": lambda: mdcvideo.extract(_video(), fps_divisor=2, scale_divisor=2).data,
}


def read(name):
    """All that a frozen stream decodes to, as arrays by name."""
    data = (FOLDER / f"{name}.mdc").read_bytes()
    if name.startswith("still"):
        return {"pixels": mdcvideo.decode_image(data).pixels}
    planes = {f"plane{n}": np.stack(each) for n, each in enumerate(zip(*decoded(data), strict=True))}
    with mdcvideo.decode(data) as stream:
        video, sound = stream.format, stream.sound()
    planes |= {} if sound is None else {"sound": sound}
    return planes | {"format": np.array([str(value) for value in vars(video).values()][:12])}


SENDINGS = {"sent-live": None, "sent-live-encrypted": KEY}
"""The datagrams of a live link, and the key of each."""


def capture_sending(key):
    """[time, hexadecimal datagram] of all that reaches the receiver of a lossy link."""
    paths = [path(100, lost=randomly(0.2, seed)) for seed in range(2)]
    trial = Trial(paths, 60, key=key, format=VideoFormat(24, 18))
    return [[round(time, 4), datagram.hex()] for time, datagram, _ in recorded(trial, 0.7)]


def play_sending(name):
    """The luma of the frames that a frozen sending gives. With so long a latency, timing plays no part."""
    receiver = ReceivingEnd(60, SENDINGS[name], clock=float)
    for time, datagram in json.loads((FOLDER / f"{name}.json").read_text()):
        receiver.receive(time, bytes.fromhex(datagram))
    receiver.close()
    return np.stack([frame[0] for frame in frames_of(receiver.streams[0], threads=1)])
