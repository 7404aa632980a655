"""The pictures of `inspect`: contact sheets of a GOP's subband frames, coefficients and motion."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from mdcvideo.api.subbands import MotionField, Subband
from mdcvideo.arrays import Array
from mdcvideo.media.contact_sheet import BLUE, GREEN, GREY, ORANGE, Card, contact_sheet
from mdcvideo.media.format import VideoFormat

_SMALLEST, _LARGEST = 352, 640
"""The longer side of a card's picture, in pixels."""
_MOTION_SIDE = 528
_SHEET_WIDTH, _MOST_CARDS = 2200, 24
_DETAIL_GAIN = 4
_COLOURS = {"A": BLUE, "B": ORANGE, "": GREY}
_PAST, _FUTURE, _INTRA, _GRID = (255, 220, 0), (0, 230, 255), (255, 40, 40), (150, 150, 150)
_SUBPIXEL_BITS = 4
_ARROW_HEAD = 5
LEGENDS = {
    "subbands": f"Luma. In a high band, grey is zero and the contrast is raised {_DETAIL_GAIN} times.",
    "coefficients": "Magnitudes of the luma's wavelet coefficients, on a log scale. Black is zero.",
    "motion": "An arrow leads, to scale, from a block to its match: yellow in the past frame, and cyan in "
    "the future one. Red blocks are intra.",
}
_BORDERS = "A blue border is description A, an orange one B, and a green one any other or several."


def _size(format: VideoFormat, least: int) -> tuple[int, int]:
    longer = max(format.width, format.height)
    scale = min(max(longer, least), _LARGEST) / longer
    return max(round(scale * format.width), 1), max(round(scale * format.height), 1)


def _shown(levels: Array, size: tuple[int, int]) -> Array:
    """8-bit levels as RGB of this size."""
    method = cv2.INTER_AREA if size[0] < levels.shape[1] else cv2.INTER_NEAREST
    grey = cv2.resize(np.rint(levels.clip(0, 255)).astype(np.uint8), size, interpolation=method)
    return np.dstack([grey] * 3)


def _card(subband: Subband, picture: Array, *lines: str) -> Card:
    title = f"{subband.name}, time {subband.time}, level {subband.level}"
    return Card(picture, (title, *lines), _COLOURS.get(subband.descriptions, GREEN))


def texture_cards(subband: Subband, format: VideoFormat) -> dict[str, Card]:
    """Its cards for the sheets of subbands and of coefficients; none if only its motion is sent."""
    size, to_8_bits = _size(format, _SMALLEST), 2.0 ** (8 - format.depth)
    if not (subband.picture and subband.coefficients):
        blank = _card(subband, _shown(np.zeros((1, 1)), size), "Not received")
        return dict.fromkeys(("subbands", "coefficients"), blank) if subband.lost else {}
    luma, coefficients = subband.picture[0] * to_8_bits, np.abs(subband.coefficients[0]) * to_8_bits
    texture = sum(subband.bytes.values()) - subband.bytes["motion"]
    label = f"{subband.band} band in {subband.descriptions}: {texture} bytes"
    label += ", redundant" if subband.redundant else ""
    magnitudes = np.where(coefficients > 0, 50 + 18 * np.log2(1 + coefficients), 0)
    count = f"{np.count_nonzero(coefficients)} are not zero{'; turned by 180 degrees' * subband.turned}"
    shown = luma if subband.band == "low" else 128 + _DETAIL_GAIN * luma
    return {
        "subbands": _card(subband, _shown(shown, size), label),
        "coefficients": _card(subband, _shown(magnitudes, size), label, count),
    }


def _draw_motion(picture: Array, motion: MotionField, scale: float) -> None:
    def point(x: float, y: float) -> tuple[int, int]:
        return round(x * scale * 2**_SUBPIXEL_BITS), round(y * scale * 2**_SUBPIXEL_BITS)

    blocks, overlay = list(motion.blocks()), picture.copy()
    for left, top, size, mode, *_ in blocks:
        colour, thickness = (_INTRA, cv2.FILLED) if mode == "intra" else (_GRID, 1)
        cv2.rectangle(
            overlay, point(left, top), point(left + size, top + size), colour, thickness, shift=_SUBPIXEL_BITS
        )
    cv2.addWeighted(picture, 0.5, overlay, 0.5, 0, picture)
    height, width = np.divide(picture.shape[:2], scale)
    for block in blocks:
        x = (block.x + min(block.x + block.size, width)) / 2
        y = (block.y + min(block.y + block.size, height)) / 2
        for dx, dy, colour in (
            (block.future_dx, block.future_dy, _FUTURE),
            (block.past_dx, block.past_dy, _PAST),
        ):
            if dx is not None and dy is not None:
                head = min(_ARROW_HEAD / max(math.hypot(dx, dy) * scale, 1), 0.5)
                ends = point(x, y), point(x + dx, y + dy)
                cv2.arrowedLine(picture, *ends, colour, 1, cv2.LINE_AA, _SUBPIXEL_BITS, head)


def motion_card(subband: Subband, motion: MotionField, luma: Array, format: VideoFormat) -> Card:
    """The field over the dimmed `luma` of the frame that it predicts."""
    size = _size(format, _MOTION_SIDE)
    picture = _shown(luma * 0.55 * 2.0 ** (8 - format.depth), size)
    _draw_motion(picture, motion, max(size) / max(format.width, format.height))
    references = " and ".join(str(each) for each in (motion.past, motion.future) if each is not None)
    label = f"frame {motion.frame} from {references}, in {subband.descriptions}"
    label += f": {subband.bytes['motion']} bytes"
    vectors = (motion.to_future if motion.past is None else motion.to_past).reshape(-1, 2)
    if len(used := vectors[~np.isnan(vectors[:, 0])]):
        label += "; median ({:+g}, {:+g}) pixels".format(*np.median(used, axis=0))
    return _card(subband, picture, label)


def sheets(kind: str, cards: Sequence[Card], title: str) -> Iterator[Array]:
    """One sheet, or several of equal length if the cards are many."""
    pages = -(-len(cards) // _MOST_CARDS)
    length, columns = -(-len(cards) // pages), _SHEET_WIDTH // max(cards[0].picture.shape[1], _SMALLEST)
    for start in range(0, len(cards), length):
        heading = f"{kind.capitalize()} of {title}", LEGENDS[kind], _BORDERS
        yield contact_sheet(cards[start : start + length], columns, heading)
