"""The stream header (sequence header): what a decoder must know before it reads any other codestream.

Every field is an Exp-Golomb code. docs/format.md is the specification.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

from mdcvideo.errors import MediaError
from mdcvideo.media.format import (
    CHROMAS,
    FIELD_ORDERS,
    MAX_CONTENT_LIGHT,
    MAX_FRAMES,
    MAX_MASTERING_DISPLAY,
    RANGES,
    SITINGS,
    UNSPECIFIED,
    VideoFormat,
)
from mdcvideo.stream.bits import BitReader, BitWriter, Malformed
from mdcvideo.stream.packet import MAX_DESCRIPTIONS
from mdcvideo.stream.scheme_codes import BY_NAME, MAX_NAME_LENGTH, PLUGIN_NAME

MAX_GOP_LENGTH = 1024
_MAX_PARAMETERS = 32
_MAX_SHIFT = 6
_SIZE_ORDER = 8
"""The Exp-Golomb order of the width, height and frame count. Most other fields have order 0."""
_HDR_ORDER = 12
_MAX_TERM = (1 << 31) - 1
_MAX_REDUNDANCY, _MAX_LOSS = 1000, 999
"""In thousandths. The loss model divides by 1 - loss, so a loss of 1 is invalid."""


@dataclass(frozen=True)
class Header:
    scheme: int | str
    """Its code, or the name of a plug-in."""
    format: VideoFormat
    """As coded. After extraction, `output_format` may have a lower size and frame rate."""
    frames: int | None
    """None if the length was unknown when coding began; the trailers then give it."""
    descriptions: int
    gop_length: int
    """The frames in a GOP."""
    parameters: tuple[int, ...] = ()
    """The scheme's own settings, as `stream.parameters.Parameters` packs them."""
    time_shift: int = 0
    """log2 of the factor by which extraction has divided the frame rate."""
    scale_shift: int = 0
    """log2 of the factor by which extraction has divided the width and height."""
    redundancy: int | None = None
    """The encoder's `--redundancy` in thousandths, kept so that extraction can protect the stream alike."""
    loss: int | None = None
    """The encoder's `--loss` in thousandths, kept for the same reason."""
    parity: bool = False
    """Whether that protection may include FEC parity."""

    def __post_init__(self) -> None:
        if (self.frames or 0) > MAX_FRAMES:
            raise MediaError(f"{self.frames} frames are over the limit of {MAX_FRAMES}")
        if not 1 <= self.descriptions <= MAX_DESCRIPTIONS:
            raise MediaError(f"a stream has 1 to {MAX_DESCRIPTIONS} descriptions, not {self.descriptions}")
        if not 1 <= self.gop_length <= MAX_GOP_LENGTH:
            raise MediaError(f"a GOP has 1 to {MAX_GOP_LENGTH} frames, not {self.gop_length}")
        if max(self.format.fps.as_integer_ratio() + self.format.aspect) > _MAX_TERM:
            raise MediaError(f"a term of the frame rate or aspect ratio is over the limit of {_MAX_TERM}")

    def __bytes__(self) -> bytes:
        video, bits = self.format, BitWriter()
        name = self.scheme.encode() if isinstance(self.scheme, str) else b""
        for number in (BY_NAME, len(name), *name) if isinstance(self.scheme, str) else (self.scheme,):
            bits.write(number)
        for size in (video.width - 1, video.height - 1, self.frames or 0):
            bits.write(size, _SIZE_ORDER)
        fields = [video.fps.numerator - 1, video.fps.denominator - 1, CHROMAS.index(video.chroma)]
        fields += [video.depth - 8, SITINGS.index(video.siting), *video.aspect]
        fields += [FIELD_ORDERS.index(video.field_order), RANGES.index(video.range)]
        # The XOR gives "unspecified", the commonest colour code, the shortest codeword.
        fields += [code ^ UNSPECIFIED for code in (video.matrix, video.primaries, video.transfer)]
        fields += [self.descriptions - 1, self.gop_length - 1, self.time_shift, self.scale_shift]
        fields += [0 if share is None else share + 1 for share in (self.redundancy, self.loss)]
        fields += [self.parity, len(self.parameters), *self.parameters]
        for number in fields:
            bits.write(number)
        if video.mastering_display or video.content_light:
            for values in (video.mastering_display, video.content_light):
                bits.write(values is not None)
                for value in values or ():
                    bits.write(value, _HDR_ORDER)
        return bytes(bits)

    @classmethod
    def parse(cls, data: bytes) -> Header:
        """Raises Malformed for invalid syntax, and MediaError for a size or count that is over a limit."""
        bits = BitReader(data)
        read = bits.read

        def choice(names: tuple[str, ...]) -> str:
            return names[at_most(len(names) - 1)]

        def optional(limits: tuple[int, ...]) -> tuple[int, ...] | None:
            return tuple(at_most(limit, _HDR_ORDER) for limit in limits) if at_most(1) else None

        def at_most(limit: int, order: int = 0) -> int:
            if (number := read(order)) > limit:
                raise Malformed("a header field is out of range")
            return number

        scheme: int | str = read()
        if scheme == BY_NAME:
            scheme = "".join(chr(at_most(127)) for _ in range(at_most(MAX_NAME_LENGTH)))
            if not PLUGIN_NAME.fullmatch(scheme):
                raise Malformed("a plug-in's name is invalid")
        width = read(_SIZE_ORDER) + 1
        height = read(_SIZE_ORDER) + 1
        frames = read(_SIZE_ORDER)
        video = VideoFormat(
            width,
            height,
            fps=Fraction(read() + 1, read() + 1),
            chroma=choice(CHROMAS),
            depth=read() + 8,
            siting=choice(SITINGS),
            aspect=(read(), read()),
            field_order=choice(FIELD_ORDERS),
            range=choice(RANGES),
            matrix=at_most(255) ^ UNSPECIFIED,
            primaries=at_most(255) ^ UNSPECIFIED,
            transfer=at_most(255) ^ UNSPECIFIED,
        )
        descriptions = read() + 1
        gop_length = read() + 1
        shifts = (at_most(_MAX_SHIFT), at_most(_MAX_SHIFT))
        shares = (at_most(_MAX_REDUNDANCY + 1), at_most(_MAX_LOSS + 1))
        redundancy, loss = (share - 1 if share else None for share in shares)
        parity = bool(at_most(1))
        parameters = tuple(read() for _ in range(at_most(_MAX_PARAMETERS)))
        # Padding is shorter than the HDR fields, which a version 1 reader ignores.
        if bits.bytes_read < len(data):
            display, light = optional(MAX_MASTERING_DISPLAY), optional(MAX_CONTENT_LIGHT)
            video = replace(video, mastering_display=display, content_light=light)
        for_extraction = (*shifts, redundancy, loss, parity)
        return cls(scheme, video, frames or None, descriptions, gop_length, parameters, *for_extraction)

    @property
    def output_format(self) -> VideoFormat:
        """The format of the decoded frames."""
        video, shift = self.format, self.scale_shift
        width, height = -(-video.width >> shift), -(-video.height >> shift)
        return replace(video, width=width, height=height, fps=video.fps / (1 << self.time_shift))

    def seconds(self, frames: float) -> float:
        return float(frames / self.format.fps)
