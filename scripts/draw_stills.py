"""Draw the pictures of docs/schemes/stills.md from a frame of the sample clip.

python scripts/draw_stills.py
"""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import mdcvideo
from mdcvideo.media.colour import to_rgb
from mdcvideo.media.stills import Image, StillClip
from mdcvideo.stream.packet import scan

ROOT = Path(__file__).resolve().parent.parent
FRAME, BPP = 20, 2
CROP = slice(60, 220), slice(70, 290)
LOST_EVERY = 8


def with_losses(descriptions: tuple[bytes, ...]) -> bytes:
    packets = [packet for packet, _, _ in scan(io.BytesIO(b"".join(descriptions)))]
    return b"".join(bytes(packet) for number, packet in enumerate(packets) if number % LOST_EVERY != 3)


def draw(name: str, image: Image, rows: list[dict[str, Image]]) -> None:
    figure = Figure(figsize=(9, 2.45 * len(rows)), layout="constrained")
    for panels, row in zip(figure.subplots(len(rows), 3, squeeze=False), rows, strict=True):
        for axes, (title, pixels) in zip(panels, row.items(), strict=True):
            quality = mdcvideo.compare(StillClip(image), StillClip(pixels), ssim=False).psnr["y"]
            axes.imshow(pixels[CROP], interpolation="nearest")
            axes.set_title(f"{title}: {quality:.1f} dB", fontsize=9)
            axes.set_axis_off()
    figure.savefig(ROOT / "docs" / "schemes" / name, dpi=100, pil_kwargs={"quality": 88})


def central_side_and_lossy(image: Image, scheme: str) -> dict[str, Image]:
    data = mdcvideo.encode_image(image, scheme=scheme, bpp=BPP).data
    cases = {"A and B": data, "A alone": data[:1], f"1 packet in {LOST_EVERY} lost": (with_losses(data),)}
    return {f"{scheme}, {case}": mdcvideo.decode_image(arrived).pixels for case, arrived in cases.items()}


def erased(image: Image, **settings: Any) -> Image:
    data = mdcvideo.encode_image(image, scheme="shifted", bpp=BPP, set={"strands": 1, **settings}).data
    return mdcvideo.decode_image(data, erase=0.04).pixels


def main() -> None:
    warnings.simplefilter("ignore", mdcvideo.MdcWarning)
    with mdcvideo.open_clip(ROOT / "sample_media" / "city_cif.mp4", skip=FRAME, frames=1) as clip:
        image = to_rgb(next(iter(clip)), clip.format)
    rows = [central_side_and_lossy(image, scheme) for scheme in ("tunable", "shifted", "synthesis")]
    draw("stills-schemes.jpg", image, rows)
    estimates = {
        "fixed weights": erased(image, estimate="fixed", iterations=0),
        "fixed weights, projected": erased(image, estimate="fixed"),
        "dual frame, projected": erased(image),
    }
    draw("stills-erasures.jpg", image, [estimates])


if __name__ == "__main__":
    main()
