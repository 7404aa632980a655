"""The two kinds of job. Each runs on one thread, and needs nothing but its arguments."""

from __future__ import annotations

import base64
import contextlib
import functools
import hashlib
import itertools
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from mdcvideo.api.comparison import compare
from mdcvideo.channel.loss import Channel, Tally
from mdcvideo.errors import MdcError, MdcWarning
from mdcvideo.lab.scratch import scratch_folder
from mdcvideo.lab.sweep.clips import open_prepared
from mdcvideo.lab.sweep.coders import Coded, Coder, Flags, PeerCoder, Received, coder_named
from mdcvideo.lab.vmaf import vmaf
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.clip import Clip
from mdcvideo.media.colour import to_rgb
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.stills import StillClip
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import LETTERS, Packet
from mdcvideo.version import __version__

Measurement = dict[str, Any]

PICTURE_SIZE = (352, 288)
"""A report shows at most this much of the middle of a frame, pixel for pixel."""
_WARM_UP_FRAMES, _WARM_UP_SIDE = 3, 128
_DECIMALS = 4
_warmed: set[Coder] = set()


@dataclass(frozen=True)
class Recipe:
    scheme: str
    flags: Flags
    still: bool = False


@dataclass(frozen=True)
class Trial:
    """One way of receiving an encode, and what to record of it."""

    side: str = ""
    channel: Channel | None = None
    erase: float = 0.0
    vmaf: bool = False
    picture: int | None = None
    """The frame to keep, with the PSNR of every frame."""


class Job(NamedTuple):
    """An encode; or, with `coded` and `trial`, a measurement."""

    version: str
    recipe: Recipe
    coded: Coded | None = None
    trial: Trial | None = None


class Failure(NamedTuple):
    cause: str


Outcome = Coded | Measurement | Failure


@functools.cache
def code_version() -> str:
    """Changes with any source that can change a measurement."""
    import imageio_ffmpeg

    root = Path(__file__).parents[2]
    digest = hashlib.sha256(imageio_ffmpeg.__version__.encode())
    for path in sorted(path for suffix in ("py", "bin") for path in root.rglob(f"*.{suffix}")):
        if not {"cli", "report"} & {*path.relative_to(root).parts}:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"


def run_job(source: Path | bytes, job: Job) -> Outcome:
    """Do a job on a prepared clip or its bytes. Whatever goes wrong is its outcome, and harms no other."""
    # Concealment is what a sweep measures, so that it happened is no news.
    warnings.filterwarnings("ignore", category=MdcWarning)
    cv2.setNumThreads(1)
    if job.version != code_version():
        return Failure(f"the worker has mdcvideo {code_version()}, and the sweep {job.version}")
    try:
        with scratch_folder() as folder:
            if isinstance(source, bytes):
                (folder / "source").write_bytes(source)
                source = folder / "source"
            with open_prepared(source, job.recipe.still) as clip:
                coder = coder_named(job.recipe.scheme, job.recipe.still)
                _warm_up(coder, clip, job.recipe.flags)
                if job.coded and job.trial:
                    return _measure(clip, coder, job.coded, job.trial, folder)
                began = time.perf_counter()
                coded = coder.encode(clip, job.recipe.flags)
                return replace(coded, seconds=time.perf_counter() - began)
    except Exception as error:
        return Failure(str(error) if isinstance(error, MdcError) else f"{type(error).__name__}: {error}")


def _warm_up(coder: Coder, clip: Clip, flags: Flags) -> None:
    """Load a scheme's kernels on a small part, so that the first job's time is like the others'."""
    if isinstance(coder, PeerCoder) or coder in _warmed:
        return
    if isinstance(clip, StillClip):
        part: Clip = StillClip(clip.image[:_WARM_UP_SIDE, :_WARM_UP_SIDE])
    else:
        part = ArrayClip(list(itertools.islice(clip, _WARM_UP_FRAMES)), clip.format)
    with contextlib.suppress(MdcError), scratch_folder() as folder:
        coded = coder.encode(part, flags)
        coder.decode(coded, Received(coded.packets()), part, folder).close()
    _warmed.add(coder)


def _transmit(coded: Coded, trial: Trial) -> tuple[list[Packet], int, float]:
    """The packets that arrive, the bytes that were sent, and the share of packets that the channel lost."""
    header = Header.parse(coded.header)
    packets = coded.packets()
    tally = Tally()
    if trial.channel:
        packets = list(trial.channel.deliver(header, packets, tally))
    if trial.side:
        packets = [packet for packet in packets if LETTERS[packet.description] in trial.side]
    return (
        packets,
        tally.bits.total() // 8 or len(coded.data),
        tally.lost.total() / max(tally.packets.total(), 1),
    )


def _measure(clip: Clip, coder: Coder, coded: Coded, trial: Trial, folder: Path) -> Measurement:
    arrived, sent, lost = _transmit(coded, trial)
    received = Received(arrived, trial.erase, trial.channel.seed if trial.channel else 0)
    began = time.perf_counter()
    format = clip.format
    frames = clip.frame_count or 1
    with coder.decode(coded, received, clip, folder) as decoded:
        seconds = time.perf_counter() - began
        result = compare(clip, decoded)
        kbps_a_byte = float(format.fps) / frames / 125
        psnr = result.psnr
        numbers = {
            "kbps": sent * kbps_a_byte,
            "bpp": 8 * sent / (frames * format.width * format.height),
            "received_kbps": sum(packet.size for packet in arrived) * kbps_a_byte,
            "lost": lost,
            **{f"psnr_{plane}": psnr.get(plane) for plane in "yuv"},
            "psnr_yuv": (6 * psnr["y"] + psnr["u"] + psnr["v"]) / 8 if "u" in psnr else psnr["y"],
            "pooled_psnr_y": result.pooled_psnr["y"],
            "vmaf": vmaf(clip, decoded) if trial.vmaf else None,
            "worst_frame": result.worst_frame,
            "worst_psnr_y": result.worst_psnr,
            "encode_seconds": coded.seconds,
            "decode_seconds": seconds,
        }
        measurement: Measurement = {key: value and round(value, _DECIMALS) for key, value in numbers.items()}
        measurement["ssim_y"] = round(result.ssim["y"], _DECIMALS + 2)
        if trial.picture is not None:
            measurement["frame_psnr"] = result.frame_psnr["y"].round(2).tolist()
            measurement["picture"] = picture_of(decoded, trial.picture)
    return measurement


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
