"""A sweep's two kinds of job, encode and measure. Each runs on one thread from its arguments alone."""

from __future__ import annotations

import base64
import contextlib
import functools
import hashlib
import importlib.metadata
import itertools
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from mdcvideo.api.comparison import compare
from mdcvideo.channel.loss import Channel, ChannelStats
from mdcvideo.errors import MdcError
from mdcvideo.lab.live_network import LiveNetwork
from mdcvideo.lab.lost_frames import CONCEALED, as_scored
from mdcvideo.lab.report.results import Timeline
from mdcvideo.lab.scratch import scratch_folder
from mdcvideo.lab.screen import Screen
from mdcvideo.lab.sweep.air import AirRate, encode_for_air
from mdcvideo.lab.sweep.clips import open_prepared
from mdcvideo.lab.sweep.coders import (
    CodedClip,
    DecoderInput,
    Flags,
    PeerCoder,
    SweepCoder,
    coder_named,
    saved_clip,
)
from mdcvideo.lab.sweep.live_coders import LiveCoder, LiveSetup, live_coder_named
from mdcvideo.lab.sweep.noting import noted_warnings
from mdcvideo.lab.vmaf import vmaf
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.clip import Clip
from mdcvideo.media.colour import to_rgb
from mdcvideo.media.ffmpeg import executable
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.stills import StillClip
from mdcvideo.schemes.registry import plugin_fingerprint
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import LETTERS, Packet
from mdcvideo.version import __version__

Measurement = dict[str, Any]

PICTURE_SIZE = (352, 288)
"""A report shows at most this much of the middle of a frame, pixel for pixel."""
_WARM_UP_FRAMES, _WARM_UP_SIDE = 3, 128
DECIMALS = 4
_RATE_PERIOD = 0.25
"""A live sweep plots rates as means over about this many seconds."""
_warmed: set[SweepCoder] = set()


@dataclass(frozen=True)
class Recipe:
    """What to encode with: a scheme or peer, and its flags."""

    scheme: str
    flags: Flags
    still: bool = False
    live: LiveSetup | None = None
    plugin: str = ""
    """The fingerprint of a plug-in's source, which `code_version` does not cover."""
    air: AirRate | None = None
    """If set, it decides the rate in place of the flags."""

    @property
    def coder(self) -> SweepCoder | LiveCoder:
        return live_coder_named(self.scheme, self.live) if self.live else coder_named(self.scheme, self.still)


@dataclass(frozen=True)
class Condition:
    """A test condition: the descriptions or channel to decode an encode from, and what to record."""

    side: str = ""
    channel: Channel | None = None
    erase: float = 0.0
    vmaf: bool = False
    picture: int | None = None
    """The number of a frame to keep as a picture."""
    one_way: bool = False
    lost_frames: str = CONCEALED


class Job(NamedTuple):
    """An encode; or, with `coded` and `condition`, a measurement."""

    version: str
    recipe: Recipe
    coded: CodedClip | None = None
    condition: Condition | None = None


class Failure(NamedTuple):
    cause: str


Outcome = CodedClip | Measurement | Failure


@functools.cache
def code_version() -> str:
    """The version, with a hash of the FFmpeg in use and of all source that can affect a measurement."""
    root = Path(__file__).parents[2]
    digest = hashlib.sha256(_ffmpeg_build() + importlib.metadata.version("av").encode())
    for path in sorted(path for suffix in ("py", "bin") for path in root.rglob(f"*.{suffix}")):
        if not {"cli", "report"} & {*path.relative_to(root).parts}:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"


def _ffmpeg_build() -> bytes:
    """Its version, its configuration and its libraries' versions."""
    try:
        return subprocess.run([executable(), "-version"], capture_output=True, check=False).stdout
    except OSError as error:
        raise MdcError(f"cannot run FFmpeg, {executable()}: {error.strerror}") from None


def run_job(source: Path | bytes, job: Job) -> Outcome:
    """Run a job on a prepared clip or its bytes. An error is returned as a `Failure`, not raised."""
    with noted_warnings() as noted:
        outcome = _outcome(source, job)
    said = tuple(dict.fromkeys([*(job.coded.warnings if job.coded else ()), *noted]))
    if isinstance(outcome, CodedClip):
        return replace(outcome, warnings=said)
    return outcome if isinstance(outcome, Failure) else outcome | {"warnings": said}


def _outcome(source: Path | bytes, job: Job) -> Outcome:
    cv2.setNumThreads(1)
    if job.version != code_version():
        return Failure(f"the worker has mdcvideo {code_version()}, and the sweep {job.version}")
    try:
        if job.recipe.plugin != plugin_fingerprint(job.recipe.scheme):
            return Failure(f"the worker lacks the plug-in {job.recipe.scheme}, or has other source for it")
        with scratch_folder() as folder:
            if isinstance(source, bytes):
                (folder / "source").write_bytes(source)
                source = folder / "source"
            with open_prepared(source, job.recipe.still) as clip:
                coder, flags = job.recipe.coder, job.recipe.flags
                if isinstance(coder, LiveCoder):
                    if job.coded and job.condition:
                        return _measure_live(clip, coder, job.coded, flags, job.condition, folder)
                    return coder.encode(clip, flags)
                _warm_up(coder, clip, flags)
                if job.coded and job.condition:
                    return _measure(clip, coder, job.coded, job.condition, folder)
                began = time.perf_counter()
                air = job.recipe.air
                coded = encode_for_air(coder, clip, flags, air) if air else coder.encode(clip, flags)
                return replace(coded, seconds=time.perf_counter() - began)
    except Exception as error:
        return Failure(str(error) if isinstance(error, MdcError) else f"{type(error).__name__}: {error}")


def _warm_up(coder: SweepCoder, clip: Clip, flags: Flags) -> None:
    """Load a scheme's kernels by coding a small part, so that the first job's timing excludes that."""
    if isinstance(coder, PeerCoder) or coder in _warmed:
        return
    if isinstance(clip, StillClip):
        part: Clip = StillClip(clip.image[:_WARM_UP_SIDE, :_WARM_UP_SIDE])
    else:
        part = ArrayClip(list(itertools.islice(clip, _WARM_UP_FRAMES)), clip.format)
    # What is said of a few frames does not hold for the clip.
    with contextlib.suppress(MdcError), noted_warnings(), scratch_folder() as folder:
        coded = coder.encode(part, flags)
        coder.decode(coded, DecoderInput(coded.packets()), part, folder).close()
    _warmed.add(coder)


def _transmit(coded: CodedClip, condition: Condition, stats: ChannelStats) -> list[Packet]:
    """The packets that arrive."""
    packets = coded.packets()
    if condition.channel:
        packets = list(condition.channel.deliver(Header.parse(coded.header), packets, stats))
    if condition.side:
        packets = [packet for packet in packets if LETTERS[packet.description] in condition.side]
    return packets


def _measure(
    clip: Clip, coder: SweepCoder, coded: CodedClip, condition: Condition, folder: Path
) -> Measurement:
    stats = ChannelStats()
    arrived = _transmit(coded, condition, stats)
    received = DecoderInput(arrived, condition.erase, condition.channel.seed if condition.channel else 0)
    began = time.perf_counter()
    with coder.decode(coded, received, clip, folder) as decoded:
        seconds = {"encode_seconds": coded.seconds, "decode_seconds": time.perf_counter() - began}
        quality = _quality(clip, as_scored(decoded, coded.header, arrived, condition.lost_frames), condition)
    sent = stats.bits.total() // 8 or len(coded.data)
    traffic = _traffic(clip, stats, sent, sum(packet.size for packet in arrived))
    traffic["source_kbps"] = traffic["kbps"] * len(coded.data) / sent
    traffic["air_kbps"] = traffic["kbps"] if stats.bits else None
    return quality | _rounded(traffic | seconds)


def _measure_live(
    clip: Clip, coder: LiveCoder, coded: CodedClip, flags: Flags, condition: Condition, folder: Path
) -> Measurement:
    assert condition.channel
    network = LiveNetwork(condition.channel, coder.setup.paths, condition.one_way)
    screen = Screen(clip.format, clip.frame_count or 1, coder.setup.deadline / 1000)
    pictures = screen.pictures(coder.play(clip, flags, coded, network, screen.end, folder))
    with saved_clip(pictures, clip.format, folder) as shown:
        measurement = _quality(clip, shown, condition)
    delays = 1000 * screen.delays()
    numbers = _traffic(clip, network.stats, network.bytes_sent, network.bytes_received)
    numbers["source_kbps"] = numbers["kbps"]
    numbers["on_time"] = screen.on_time
    numbers["frame_delay_ms"], numbers["frame_delay_p95_ms"] = np.percentile(delays, [50, 95]).tolist()
    if condition.picture is not None:
        # Whole frames, or the rate would seem to swing with the number of frames in a period.
        step = max(round(_RATE_PERIOD * clip.format.fps), 1)
        edges = [float(n / clip.format.fps) for n in (*range(0, len(delays), step), len(delays))]
        rates = network.sent_kbps(edges), network.capacity_kbps(edges)
        measurement["timeline"] = vars(Timeline(delays.round(1).tolist(), edges, *rates))
    return measurement | _rounded(numbers)


def _traffic(clip: Clip, stats: ChannelStats, sent: int, received: int) -> Measurement:
    """The columns on rates and losses, from the bytes sent and received."""
    format, frames = clip.format, clip.frame_count or 1
    kbps_per_byte = float(format.fps) / frames / 125
    packets, transit = max(stats.packets.total(), 1), stats.transit
    numbers = {
        "kbps": sent * kbps_per_byte,
        "bpp": 8 * sent / (frames * format.width * format.height),
        "received_kbps": received * kbps_per_byte,
        "lost": stats.lost.total() / packets,
    }
    if transit.overflowed or transit.late or transit.in_time:
        numbers["overflowed"] = transit.overflowed.total() / packets
        numbers["late"] = transit.late.total() / packets
    if transit.in_time:
        numbers["packet_delay_ms"] = 1000 * sum(transit.total_delay.values()) / transit.in_time.total()
    return numbers


def _quality(clip: Clip, decoded: Clip, condition: Condition) -> Measurement:
    result = compare(clip, decoded)
    psnr = result.psnr
    numbers = {
        **{f"psnr_{plane}": psnr.get(plane) for plane in "yuv"},
        "psnr_yuv": result.psnr_yuv,
        "pooled_psnr_y": result.pooled_psnr["y"],
        "vmaf": vmaf(clip, decoded) if condition.vmaf else None,
        "worst_frame": result.worst_frame,
        "worst_psnr_y": result.worst_psnr,
    }
    measurement = _rounded(numbers) | {"ssim_y": round(result.ssim["y"], DECIMALS + 2)}
    for plane in psnr.keys() & {*"yuv"}:
        name = "frame_psnr" if plane == "y" else f"frame_psnr_{plane}"
        measurement[name] = result.frame_psnr[plane].round(DECIMALS).tolist()
    if condition.picture is not None:
        measurement["picture"] = picture_of(decoded, condition.picture)
    return measurement


def _rounded(numbers: Measurement) -> Measurement:
    return {key: value and round(value, DECIMALS) for key, value in numbers.items()}


def picture_of(clip: Clip, number: int) -> str:
    """The middle of a frame as PNG, in base64."""
    if isinstance(clip, StillClip):
        rgb = np.atleast_3d(clip.image >> clip.format.depth - 8).astype(np.uint8)
    else:
        rgb = to_rgb(clip.frame_at(number), clip.format)
    rows, columns = _middle(clip.format, PICTURE_SIZE)
    return base64.b64encode(cv2.imencode(".png", rgb[rows, columns, ::-1])[1].tobytes()).decode()


def _middle(format: VideoFormat, size: Sequence[int]) -> list[slice]:
    sides = (format.height, size[1]), (format.width, size[0])
    return [slice(max(side - most, 0) // 2, (side + most) // 2) for side, most in sides]
