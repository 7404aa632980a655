"""The demo's picture and video: each decoded clip beside an enlargement of the place where they differ."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.media.clip import Clip
from mdcvideo.media.colour import BT601, from_rgb, to_rgb
from mdcvideo.media.contact_sheet import Card, Colour, contact_sheet, save_png
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.writing import write_video

_WIDTH, _HEIGHT, _CROP, _COLUMNS = 352, 288, 48, 2
_MARK = (255, 220, 0)


class Shown(NamedTuple):
    clip: Clip
    lines: tuple[str, ...]
    colour: Colour


class Crop(NamedTuple):
    """A square of one frame, in luma pixels."""

    frame: int
    top: int
    left: int
    side: int


def most_different(reference: Clip, others: Sequence[Clip]) -> Crop:
    """The square in which all the others' luma differs most from the reference's, going by the closest."""
    side = min(_CROP, reference.format.width, reference.format.height)

    def candidates() -> Iterator[tuple[float, Crop]]:
        for number, (frame, *rest) in enumerate(zip(reference, *others, strict=True)):
            score = np.full(np.subtract(frame[0].shape, side - 1), np.inf)
            for other in rest:
                sums = cv2.integral(np.square(frame[0].astype(float) - other[0]))
                error = sums[side:, side:] - sums[:-side, side:] - sums[side:, :-side] + sums[:-side, :-side]
                score = np.minimum(score, error)
            top, left = np.unravel_index(score.argmax(), score.shape)
            yield score.max(), Crop(number, int(top), int(left), side)

    return max(candidates())[1]


def _with_enlargement(frame: Frame, format: VideoFormat, crop: Crop) -> Array:
    rgb = to_rgb(frame, format)
    square = rgb[crop.top : crop.top + crop.side, crop.left : crop.left + crop.side]
    enlarged = cv2.resize(square, (_HEIGHT, _HEIGHT), interpolation=cv2.INTER_NEAREST)
    cv2.rectangle(enlarged, (0, 0), (_HEIGHT - 1, _HEIGHT - 1), _MARK, 3)
    scale = min(_WIDTH / format.width, _HEIGHT / format.height)
    size = max(round(scale * format.width), 1), max(round(scale * format.height), 1)
    whole = cv2.resize(rgb, size, interpolation=cv2.INTER_AREA)
    corners = [(round(scale * (crop.left + end)), round(scale * (crop.top + end))) for end in (0, crop.side)]
    cv2.rectangle(whole, corners[0], corners[1], _MARK, 2)
    above = (_HEIGHT - size[1]) // 2
    return np.hstack([np.pad(whole, ((above, _HEIGHT - size[1] - above), (0, 0), (0, 0))), enlarged])


def _sheets(shown: Sequence[Shown], crop: Crop) -> Iterator[Array]:
    format = shown[0].clip.format
    note = (
        f"The yellow square is enlarged {_HEIGHT / crop.side:.3g} times. It marks where the losses "
        f"show most, which is in frame {crop.frame}. PSNR is of luma, and the mean of all frames."
    )
    for number, frames in enumerate(zip(*(each.clip for each in shown), strict=True)):
        cards = [
            Card(_with_enlargement(frame, format, crop), each.lines, each.colour)
            for frame, each in zip(frames, shown, strict=True)
        ]
        yield contact_sheet(cards, _COLUMNS, [f"One clip as five receivers see it: frame {number}", note])


def draw(shown: Sequence[Shown], crop: Crop, picture: Path, video: Path) -> None:
    """Write every frame's sheet as a video, and that of the crop's frame as a picture."""
    height, width, _ = next(_sheets(shown, crop)).shape
    format = VideoFormat(width, height, shown[0].clip.format.fps, range="limited", matrix=BT601)

    def frames() -> Iterator[Frame]:
        for number, sheet in enumerate(_sheets(shown, crop)):
            if number == crop.frame:
                save_png(sheet, picture)
            yield from_rgb(sheet, format)

    write_video(video, format, frames())
