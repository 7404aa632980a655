"""What the name of a raw video file says of its size, frame rate and pixel format."""

from __future__ import annotations

import re
from fractions import Fraction
from pathlib import PurePath
from typing import NamedTuple

from mdcvideo.media.layout import NAMED_LAYOUTS, PixelLayout, find_layout
from mdcvideo.spelling import NAMED_SIZES, parse_fps

Size = tuple[int, int]

_GREY_SUFFIXES = {"y", "gray", "grey"}
_SUFFIXES = {"yuv", "raw", "cif", "qcif", "sif", *_GREY_SUFFIXES, *NAMED_LAYOUTS}
_OTHER_MEANINGS = {
    "sif": ((352, 288), (320, 240)),
    "4cif": ((704, 480),),
    "720p": ((960, 720),),
    "1080p": ((1920, 1088), (1440, 1080), (2048, 1080)),
    "2160p": ((4096, 2160),),
}
_BY = r"[x\N{MULTIPLICATION SIGN}]"
_SIDE = r"([1-9][0-9]{0,8})"
_SIZE = rf"(?<![0-9]){_SIDE}{_BY}{_SIDE}(?![0-9])"
_NAMED_SIZE = rf"(?<![a-z0-9])({'|'.join(NAMED_SIZES)})(?![a-z])"
_RATE = r"([1-9][0-9]{0,3}(?:\.[0-9]{1,3})?)"
_NTSC_RATES = ("2398", "2997", "5994")
_COMMON_RATES = "|".join((*_NTSC_RATES, r"23\.976|23\.98|29\.97|59\.94|7\.5|15|20|24|25|30|50|60|100|120"))
_DEPTHS = "(8|9|10|12|14|16)"
_AMBIGUOUS = re.compile(rf"4(?:20|22|44|10|11|40)|{_DEPTHS}b|gr[ae]y|mono")
"""Words that may as well be a bit rate, side B of some quality, or part of a title."""
_UNSUPPORTED = re.compile(
    r"(?:yuv|p)?4(?:10|11|40)p?|(?:yuv)?4[0-9]{2}sp|yuva[0-9p]*|a?(?:rgb|bgr|gbr)a?p?[0-9]*(?:le|be)?"
    r"|[pvy][024]1[026](?:le|be)?|nv(?:20|42|61)|ayuv|vuya|vyuy|yvu9?|y41p|y16|bayer|rggb|bggr|grbg|gbrg"
)
_INTERLEAVED = {"packed", "interleaved", "semiplanar"}


class PixelTags(NamedTuple):
    """The words of a name that describe its pixels."""

    layouts: set[PixelLayout]
    depths: set[int]
    unsupported: list[str]


def has_raw_suffix(name: str) -> bool:
    return _suffix(name) in _SUFFIXES


def names_a_size(name: str) -> bool:
    return bool(sizes(name))


def sizes(name: str) -> set[Size]:
    """Every size in the name. Beside `1440x1080`, `1080p` is only its height."""
    text = _text(name)
    spelled_out = {(int(width), int(height)) for width, height in re.findall(_SIZE, text)}
    heights = {f"{height}p" for _, height in spelled_out}
    return spelled_out | {NAMED_SIZES[word] for word in re.findall(_NAMED_SIZE, text) if word not in heights}


def other_sizes(name: str) -> list[Size]:
    """What else its size may stand for: `sif` has a 625-line form, and `300x352x288` starts with a count."""
    text = _text(name)
    if re.search(_SIZE, text):
        return [(int(width), int(height)) for width, height in re.findall(rf"[0-9]{_BY}{_SIZE}", text)]
    return [size for word in re.findall(_NAMED_SIZE, text) for size in _OTHER_MEANINGS.get(word, ())]


def rates(name: str) -> set[Fraction]:
    """From `30fps`, `50Hz` or `1080p25`, else the test sequences' `1920x1080_50` or `1920x1080p_50`."""
    text = _text(name)
    found = re.findall(rf"(?<![0-9]){_RATE}[ _-]?(?:fps|hz)(?![a-z])", text)
    found = found or re.findall(rf"(?:720|1080|2160)p(?!4[024]{{2}}){_RATE}(?![a-z0-9])", text)
    found = found or re.findall(rf"[0-9]{_BY}[0-9]+(?:p?[_@]|p)({_COMMON_RATES})(?![a-z0-9])", text)
    return {parse_fps(f"{rate[:2]}.{rate[2:]}" if rate in _NTSC_RATES else rate) for rate in found}


def pixel_tags(name: str, *, ambiguous: bool) -> PixelTags:
    """With `ambiguous`, words such as `444` and `10b` count too, where no plainer word says the same."""
    text = re.sub(r"(?<![0-9])4([:_.-])([0-4])\1([0-4])(?![0-9])", r" yuv4\2\3 ", _text(name))
    words = re.findall(r"[a-z0-9]+", re.sub(_SIZE, " size ", text))
    if words[:1] in (["gray"], ["grey"], ["mono"]):
        del words[0]  # A title, as in grey_owl.
    plain = _tags([word for word in words if not _AMBIGUOUS.fullmatch(word)])
    plain.depths.update(map(int, re.findall(rf"(?<![0-9]){_DEPTHS}[ _-]?bits?(?![a-z])", text)))
    if _suffix(name) in _GREY_SUFFIXES and not plain.layouts:
        plain.layouts.add(PixelLayout("mono"))
    if not ambiguous:
        return plain
    doubtful = _tags([word for word in words if _AMBIGUOUS.fullmatch(word)])
    unsupported = plain.unsupported + ([] if plain.layouts else doubtful.unsupported)
    return PixelTags(plain.layouts or doubtful.layouts, plain.depths or doubtful.depths, unsupported)


def _tags(words: list[str]) -> PixelTags:
    tags = PixelTags(set(), set(), [])
    for word in words:
        if depth := re.fullmatch(rf"{_DEPTHS}b", word):
            tags.depths.add(int(depth[1]))
        elif word.isdigit() and not _AMBIGUOUS.fullmatch(word):
            continue  # 400 and 4208 are rates or counts.
        elif layout := find_layout(re.sub(r"^(?:p|cf)(?=4)|(?<=[0-9])bits?$", "", word)):
            tags.layouts.add(layout)
        elif _UNSUPPORTED.fullmatch(word):
            tags.unsupported.append(word)
    # Beside a FourCC, as in uyvy_yuv422, a planar name gives only the sampling.
    if samplings := {layout.chroma for layout in tags.layouts if layout.order != "y.u.v"}:
        tags.layouts.difference_update(map(PixelLayout, samplings))
    else:
        tags.unsupported.extend(word for word in words if word in _INTERLEAVED)
    return tags


def _text(name: str) -> str:
    return PurePath(name).name.lower()


def _suffix(name: str) -> str:
    return PurePath(name).suffix.lower().lstrip(".")
