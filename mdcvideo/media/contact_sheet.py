"""A contact sheet: a grid of RGB pictures, each framed together with its label."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mdcvideo.arrays import Array

Colour = tuple[int, int, int]
GREY: Colour = (70, 70, 70)
BLUE: Colour = (0, 90, 160)
ORANGE: Colour = (170, 75, 0)
GREEN: Colour = (0, 110, 80)
PURPLE: Colour = (120, 60, 140)
_GUTTER, _BORDER, _INDENT, _LINE = 16, 4, 6, 20
_TEXT_SIZE, _TITLE_SIZE = 13, 15


class Card(NamedTuple):
    picture: Array
    """RGB, of the same size in all cards of a sheet."""
    lines: Sequence[str]
    """The label. Its first line is the title."""
    colour: Colour = GREY


@functools.cache
def _font(title: bool) -> ImageFont.FreeTypeFont:
    name = "DejaVuSans-Bold.ttf" if title else "DejaVuSans.ttf"
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", name)
    return ImageFont.truetype(path, _TITLE_SIZE if title else _TEXT_SIZE)


def _text_width(lines: Sequence[str]) -> int:
    return max(round(_font(not number).getlength(line)) for number, line in enumerate(lines)) + 2 * _INDENT


def contact_sheet(cards: Sequence[Card], columns: int, heading: Sequence[str]) -> Array:
    """The cards in rows under a heading, whose first line is the title. Both sides come out even."""
    rows, picture_columns, _ = cards[0].picture.shape
    label = _LINE * max(len(card.lines) for card in cards) + _BORDER
    width = max(picture_columns, *(_text_width(card.lines) for card in cards)) + 2 * _BORDER
    height, top = label + rows + 2 * _BORDER, 2 * _GUTTER + _LINE * len(heading)
    across = max(min(columns, len(cards)) * (width + _GUTTER), _text_width(heading) + _GUTTER) + _GUTTER
    down = top + -(-len(cards) // columns) * (height + _GUTTER)
    sheet = Image.new("RGB", (across + across % 2, down + down % 2), "white")
    draw = ImageDraw.Draw(sheet)

    def write(lines: Sequence[str], x: int, y: int, colour: str) -> None:
        for number, line in enumerate(lines):
            draw.text((x, y + number * _LINE), line, colour, _font(not number))

    write(heading, _GUTTER, _GUTTER, "black")
    for number, card in enumerate(cards):
        row, column = divmod(number, columns)
        x, y = _GUTTER + column * (width + _GUTTER), top + row * (height + _GUTTER)
        draw.rectangle((x, y, x + width - 1, y + height - 1), card.colour)
        write(card.lines, x + _BORDER + _INDENT, y + _BORDER + 1, "white")
        sheet.paste(Image.fromarray(card.picture), (x + (width - picture_columns) // 2, y + _BORDER + label))
    return np.asarray(sheet)


def save_png(picture: Array, path: Path) -> None:
    Image.fromarray(picture).save(path, "PNG", compress_level=3)
