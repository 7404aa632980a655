"""Measure mdc against x264 and Snow on the clips that you name. Timings need an idle machine.

compression   BD-rate of scheme single against x264 medium, by 6:1:1 YUV PSNR, and VMAF
speed         whole-process time against x264 and Snow, the gain from a second thread, peak memory
stages        processor time per frame in each stage of the encoder and the decoder, beside x264's
live          time per frame of scheme live at the 50th and 99th percentiles, beside zero-latency x264
rate-control  the luma dB that --bitrate loses to --quality at the same size, on the first 64 frames
lossless      size beside FFV1's
scaling       time and memory of each command, for a clip and for ten repeats of it
"""

from __future__ import annotations

import argparse
import cProfile
import itertools
import json
import os
import pstats
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import imageio_ffmpeg
import numpy as np

import mdcvideo
from mdcvideo.cli.process import tune_process
from mdcvideo.jit.pool import Pool
from mdcvideo.lab.bd_rate import bd_rate
from mdcvideo.lab.vmaf import vmaf
from mdcvideo.media.picture import Geometry
from mdcvideo.media.writing import write_video
from mdcvideo.schemes.live.decoder import FrameDecoder
from mdcvideo.schemes.live.scheme import frame_bytes
from mdcvideo.stream.files import StoredStream

FFMPEG = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", "-i"]
MDC = [sys.executable, "-m", "mdcvideo"]
X264 = shlex.split("-c:v libx264 -preset medium -tune psnr -g 32 -bsf:v filter_units=remove_types=6 -f h264")
SNOW = shlex.split("-c:v snow -g 32 -flags +qpel+mv4 -cmp 1 -subcmp 1 -mbcmp 1 -f nut")
CRFS = (23, 28, 33, 38)
RUNS = 5
STAGES = {
    "motion search": r"motion/(search|quadtree|refinement|block_matching|pyramid)",
    "compensation": r"motion/obmc\.py",
    "wavelets": r"spatial/wavelet",
    "deringing": r"spatial/deringing",
    "entropy coding": r"entropy/|motion/coding|spatial/(texture|residual)",
    "packets": r"stream/|rate/(?!control)",
    "the rest": r"",
}
"""For each stage, a pattern of the source files whose time is charged to it. The first match counts."""


def run(*command: object) -> tuple[float, float, str]:
    """Run a command. Returns its seconds, its peak memory in MiB (on Linux) and its standard output."""
    began = time.perf_counter()
    words = list(map(str, command))
    with subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as child:
        printed, peak = child.stdout.read(), float("nan")
        if sys.platform == "linux":
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
            peak = usage.ru_maxrss / 1024
    if child.returncode:
        sys.exit(f"failed: {child.args}")
    return time.perf_counter() - began, peak, printed


def yuv_psnr(clip: Path, decoded: Path) -> float:
    psnr = mdcvideo.compare(clip, decoded, ssim=False).psnr
    return (6 * psnr["y"] + psnr.get("u", psnr["y"]) + psnr.get("v", psnr["y"])) / 8


def compression(clip: Path, work: Path, arguments: argparse.Namespace) -> str:
    with mdcvideo.open_clip(clip) as video:
        seconds = float(video.frame_count / video.format.fps)
    curves = {name: [] for name in ("x264", *arguments.presets)}
    scores = {}
    for crf in CRFS:
        run(*FFMPEG, clip, *X264, "-crf", crf, work / "peer")
        run(*FFMPEG, work / "peer", "-fps_mode", "passthrough", work / "x264.y4m")
        rates = {"x264": (work / "peer").stat().st_size / 125 / seconds}
        for preset in arguments.presets:
            result = mdcvideo.encode(clip, scheme="single", bitrate=rates["x264"], preset=preset)
            with mdcvideo.decode(result.data) as video:
                video.save(work / f"{preset}.y4m", overwrite=True)
            rates[preset] = result.kbps["A"]
        for name, curve in curves.items():
            curve.append((rates[name], yuv_psnr(clip, work / f"{name}.y4m")))
            if arguments.vmaf and crf == CRFS[1]:
                scores[name] = vmaf(clip, work / f"{name}.y4m")
    gaps = {preset: bd_rate(curves["x264"], curves[preset]) for preset in arguments.presets}
    texts = [f"{name} {'no overlap' if gap is None else f'{gap:+.1f}%'}" for name, gap in gaps.items()]
    return ", ".join(texts + [f"VMAF {name} {score:.1f}" for name, score in scores.items()])


def speed(clip: Path, work: Path, arguments: argparse.Namespace) -> str:
    rate = ["-b:v", f"{arguments.bitrate}k"]
    encode = [*MDC, "encode", clip, "-o", work / "s", "--bitrate", arguments.bitrate, "-y", "--json"]
    run(*FFMPEG, clip, *SNOW, *rate, work / "snow")
    commands = {
        "x264": [*FFMPEG, clip, *X264, *rate, work / "peer"],
        **{preset: [*encode, "--preset", preset] for preset in arguments.presets},
        "one frame": [*encode, "--frames", 1],
        "one thread": [*encode, "--threads", 1],
        "two threads": [*encode, "--threads", 2],
        "Snow decode": [*FFMPEG, work / "snow", work / "out.y4m"],
        "decode": [*MDC, "decode", work / "s", "-o", work / "out.y4m", "-y", "-q"],
    }
    for warm_up in commands.values():
        run(*warm_up)
    rounds = [{name: run(*command) for name, command in commands.items()} for _ in range(arguments.runs)]
    seconds = {name: statistics.median(each[name][0] for each in rounds) for name in commands}
    gain = (seconds["one thread"] - seconds["one frame"]) / (seconds["two threads"] - seconds["one frame"])
    with mdcvideo.open_clip(clip) as video:
        pixels = video.format.width * video.format.height * json.loads(rounds[0]["two threads"][2])["frames"]
    return (
        ", ".join(f"{name} {time:.2f} s" for name, time in seconds.items())
        + "".join(f"; {preset} {seconds[preset] / seconds['x264']:.2f}x x264" for preset in arguments.presets)
        + f"; decode {seconds['decode'] / seconds['Snow decode']:.2f}x Snow; second thread {gain:.2f}x"
        + f"; {seconds['two threads'] / pixels * 1e9:.0f} ns a pixel"
        + f"; {rounds[0]['two threads'][1]:.0f} and {rounds[0]['decode'][1]:.0f} MiB"
    )


def stage_of(file: str) -> str:
    path = Path(file).as_posix().rpartition("mdcvideo/")[2]
    return next(stage for stage, files in STAGES.items() if re.match(files, path))


def stages(clip: Path, work: Path, arguments: argparse.Namespace) -> str:
    def split(profile: cProfile.Profile) -> str:
        times = Counter()
        for (file, _, _), (_, _, own, _, callers) in pstats.Stats(profile).stats.items():
            # The time of a kernel or a built-in function is charged to its callers.
            for_caller = file == "~" or Path(file).match("jit/compile.py")
            shares = [(by[0], timing[2]) for by, timing in callers.items()] if for_caller else [(file, own)]
            for owner, seconds in shares:
                times[stage_of(owner)] += 1000 * seconds / result.frames
        return ", ".join(f"{name} {ms:.1f}" for name, ms in times.most_common() if ms > 0.05)

    list(mdcvideo.decode(mdcvideo.encode(mdcvideo.open_clip(clip, frames=3)).data))
    with cProfile.Profile() as encoding:
        result = mdcvideo.encode(clip, bitrate=arguments.bitrate, threads=1)
    with cProfile.Profile() as decoding:
        sum(1 for _ in mdcvideo.decode(result.data, threads=1))
    x264 = run(*FFMPEG, clip, *X264, "-threads", 1, "-b:v", f"{arguments.bitrate}k", work / "peer")[0]
    ours = f"encode: {split(encoding)}; decode: {split(decoding)}"
    return f"ms a frame; {ours}; x264 in all {1000 * x264 / result.frames:.1f}"


def percentiles(times: list[float]) -> str:
    """The 50th and 99th percentiles of the gaps between these times, in ms."""
    return "{:.1f} / {:.1f}".format(*np.percentile(1000 * np.diff(times), [50, 99]))


def replay_times(description: bytes) -> list[float]:
    """The running time of a sender that decodes each of its frames again, as it does after a loss."""
    with StoredStream(description) as stream, Pool() as pool:
        decoder = FrameDecoder(Geometry.of(stream.header.format), remembered=1, pool=pool)
        references, times = decoder.initial, [0.0]
        for data in (frame_bytes(stream.packets(number)) for number in range(stream.frames)):
            decoder.decode(references, data)
            began = time.perf_counter()
            references = decoder.decode(references, data)
            times.append(times[-1] + time.perf_counter() - began)
    return times


def live(clip: Path, work: Path, arguments: argparse.Namespace) -> str:
    kbps, texts = arguments.bitrate, []
    rate = ["-b:v", f"{kbps}k", "-maxrate", f"{kbps}k", "-bufsize", f"{kbps // 15}k"]
    for preset in arguments.presets:
        rival = "veryfast" if preset == "fast" else preset
        peer = [*X264, "-preset", rival, "-tune", "psnr,zerolatency", "-g", 9999, *rate, work / "peer"]
        seconds = run(*FFMPEG, clip, *peer)[0]
        run(*FFMPEG, work / "peer", "-fps_mode", "passthrough", work / "x264.y4m")
        with mdcvideo.open_clip(clip) as video:
            spent = (work / "peer").stat().st_size / 125 * float(video.format.fps) / video.frame_count
        options = {"scheme": "live", "loss": 0, "bitrate": spent, "preset": preset}
        list(mdcvideo.decode(mdcvideo.encode(mdcvideo.open_clip(clip, frames=9), **options).data))
        read = []
        result = mdcvideo.encode(
            clip, progress=lambda *_, log=read: log.append(time.perf_counter()), **options
        )
        with mdcvideo.decode(result.data) as video:
            shown = [time.perf_counter() for _ in video]
            video.save(work / "live.y4m", overwrite=True)
        lead = yuv_psnr(clip, work / "live.y4m") - yuv_psnr(clip, work / "x264.y4m")
        texts.append(
            f"{preset}: ms to encode {percentiles(read)}, decode {percentiles(shown)}, "
            f"replay {percentiles(replay_times(result.data[0]))}; "
            f"x264 {rival} {1000 * seconds / result.frames:.1f} on average; "
            f"{lead:+.2f} dB at {spent:.0f} kbit/s"
        )
    return "\n  ".join(texts)


def lossless(clip: Path, work: Path, _: argparse.Namespace) -> str:
    run(*FFMPEG, clip, "-c:v", "ffv1", "-coder", "range_tab", "-context", 1, "-f", "nut", work / "ffv1")
    theirs = (work / "ffv1").stat().st_size
    sizes = {
        each: sum(mdcvideo.encode(clip, scheme=each, lossless=True).sizes.values())
        for each in ("single", "tunable")
    }
    shares = ", ".join(f"{name} {size / theirs:.0%} of it" for name, size in sizes.items())
    return f"FFV1 {theirs} bytes, {shares}"


def rate_control(clip: Path, work: Path, arguments: argparse.Namespace) -> str:
    def psnr(video: mdcvideo.Clip, encoded: mdcvideo.Encoded) -> float:
        with mdcvideo.decode(encoded.data) as decoded:
            return mdcvideo.compare(video, decoded, ssim=False).psnr["y"]

    lines = []
    with mdcvideo.open_clip(clip, frames=64) as video:
        for scheme in ("single", "md3", "4b-1mv", "4b-2mv"):
            losses = []
            for quality in range(20, 65, 10):
                fixed = mdcvideo.encode(video, scheme=scheme, quality=quality)
                rated = mdcvideo.encode(video, scheme=scheme, bitrate=sum(fixed.kbps.values()))
                losses.append(psnr(video, fixed) - psnr(video, rated))
            lines.append(f"{scheme} mean {np.mean(losses):+.2f}, worst {max(losses):+.2f}")
    return "; ".join(lines)


def scaling(clip: Path, work: Path, arguments: argparse.Namespace) -> str:
    with mdcvideo.open_clip(clip) as video:
        write_video(work / "long.y4m", video.format, itertools.chain(*[video] * 10), overwrite=True)
    lines, quiet = [], ["-y", "-q"]
    for video in (clip, work / "long.y4m"):
        commands = {
            "encode": [video, "-o", work / "s", "--bitrate", arguments.bitrate, *quiet],
            "decode": [work / "s", "-o", work / "out.y4m", *quiet],
            "channel": [work / "s", "-o", work / "lossy", "--loss", 0.1, *quiet],
            "extract": [work / "s", "-o", work / "cut", "--bitrate", arguments.bitrate / 2, *quiet],
            "compare": [video, work / "out.y4m"],
        }
        results = {name: run(*MDC, name, *words) for name, words in commands.items()}
        figures = (f"{name} {time:.2f} s {peak:.0f} MiB" for name, (time, peak, _) in results.items())
        lines.append(", ".join(figures))
    return "\n  ten times: ".join(lines)


def main() -> None:
    measures = {
        measure.__name__.replace("_", "-"): measure
        for measure in (compression, rate_control, speed, stages, live, lossless, scaling)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("clips", nargs="+", metavar="CLIP", help="any video that mdc reads")
    parser.add_argument(
        "--presets", type=lambda text: text.split(","), default="medium", help="e.g. fast,slow"
    )
    parser.add_argument("--bitrate", type=int, default=1000, help="kbit/s for the timings")
    parser.add_argument("--runs", type=int, default=RUNS, help="timed runs, after one to warm up")
    parser.add_argument("--vmaf", action="store_true", help=f"also measure VMAF at x264's CRF {CRFS[1]}")
    arguments = parser.parse_args()
    tune_process()
    for path in arguments.clips:
        with tempfile.TemporaryDirectory() as folder, mdcvideo.open_clip(path) as video:
            write_video(clip := Path(folder) / "clip.y4m", video.format, video)
            result = measures[arguments.measure](clip, Path(folder), arguments)
            print(f"{Path(path).stem}: {result}", flush=True)


if __name__ == "__main__":
    try:
        main()
    except mdcvideo.MdcError as error:
        sys.exit(f"error: {error}")
