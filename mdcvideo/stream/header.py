"""The stream header: all that a decoder must know before any other codestream."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

from mdcvideo.errors import MediaError, StreamError
from mdcvideo.media.format import CHROMAS, FIELD_ORDERS, MAX_FRAMES, RANGES, SITINGS, UNSPECIFIED, VideoFormat
from mdcvideo.stream.bits import BitReader, BitWriter, Malformed
from mdcvideo.stream.packet import MAX_DESCRIPTIONS

MAX_GOP_LENGTH = 1024
_MAX_PARAMETERS = 32
_MAX_SHIFT = 6
_SIZE_ORDER = 8
_MAX_TERM = (1 << 31) - 1


@dataclass(frozen=True)
class Header:
    scheme: int
    format: VideoFormat
    """As coded. Extraction may have lowered the size and rate that come out."""
    frames: int | None
    descriptions: int
    gop_length: int
    """The frames in a GOP."""
    parameters: tuple[int, ...] = ()
    """The scheme's own, none of them negative."""
    time_shift: int = 0
    """log2 of what extraction has divided the frame rate by; likewise for the size."""
    scale_shift: int = 0
    redundancy: int | None = None
    """In thousandths, as asked for; likewise the loss. Extraction aims at them again."""
    loss: int | None = None
    parity: bool = False

    def __post_init__(self) -> None:
        if (self.frames or 0) > MAX_FRAMES:
            raise MediaError(f"{self.frames} frames are over the limit of {MAX_FRAMES}")
        if not 1 <= self.descriptions <= MAX_DESCRIPTIONS:
            raise MediaError(
                f"{self.descriptions} descriptions are outside the limit of 1 to {MAX_DESCRIPTIONS}"
            )
        if not 1 <= self.gop_length <= MAX_GOP_LENGTH:
            raise MediaError(
                f"a segment of {self.gop_length} frames is outside the limit of 1 to {MAX_GOP_LENGTH}"
            )
        if max(self.format.fps.as_integer_ratio() + self.format.aspect) > _MAX_TERM:
            raise MediaError(
                f"the terms of the frame rate and aspect ratio are over the limit of {_MAX_TERM}"
            )

    def __bytes__(self) -> bytes:
        video, bits = self.format, BitWriter()
        bits.write(self.scheme)
        for size in (video.width - 1, video.height - 1, self.frames or 0):
            bits.write(size, _SIZE_ORDER)
        picture = [video.fps.numerator - 1, video.fps.denominator - 1, CHROMAS.index(video.chroma)]
        picture += [video.depth - 8, SITINGS.index(video.siting), *video.aspect]
        picture += [FIELD_ORDERS.index(video.field_order), RANGES.index(video.range)]
        colour = [code ^ UNSPECIFIED for code in (video.matrix, video.primaries, video.transfer)]
        shape = [self.descriptions - 1, self.gop_length - 1, self.time_shift, self.scale_shift]
        asked = [0 if share is None else share + 1 for share in (self.redundancy, self.loss)]
        for number in (
            *picture,
            *colour,
            *shape,
            *asked,
            self.parity,
            len(self.parameters),
            *self.parameters,
        ):
            bits.write(number)
        return bytes(bits)

    @classmethod
    def parse(cls, data: bytes) -> Header:
        """Raises Malformed for nonsense, and MediaError for a claim that is over a limit."""
        read = BitReader(data).read

        def choice(names: tuple[str, ...]) -> str:
            return names[at_most(len(names) - 1)]

        def at_most(limit: int) -> int:
            if (number := read()) > limit:
                raise Malformed("a header field is out of range")
            return number

        scheme = read()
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
        redundancy, loss = (asked - 1 if asked else None for asked in (at_most(1001), at_most(1001)))
        parity = bool(at_most(1))
        parameters = tuple(read() for _ in range(at_most(_MAX_PARAMETERS)))
        return cls(
            scheme,
            video,
            frames or None,
            descriptions,
            gop_length,
            parameters,
            *shifts,
            redundancy,
            loss,
            parity,
        )

    def checked_parameters(self, *limits: int) -> tuple[int, ...]:
        """The scheme's parameters, each known to lie within its limit."""
        given = self.parameters
        if len(given) != len(limits) or any(map(int.__gt__, given, limits)):
            raise StreamError(
                f"the stream's header has settings {list(given)}, which its scheme does not have"
            )
        return given

    @property
    def output_format(self) -> VideoFormat:
        """What the stream decodes to."""
        video, shift = self.format, self.scale_shift
        width, height = -(-video.width >> shift), -(-video.height >> shift)
        return replace(video, width=width, height=height, fps=video.fps / (1 << self.time_shift))

    def seconds(self, frames: float) -> float:
        return float(frames / self.format.fps)
