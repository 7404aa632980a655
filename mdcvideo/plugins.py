"""What another package needs to offer a scheme or a temporal filter. docs/plugins.md shows how.

Like those of `mdcvideo` itself, these names keep working in later releases.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from mdcvideo.jit.pool import Pool
from mdcvideo.rate.allocation import digest_of, stream_id
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.schemes.banks.filter_banks import FilterBank
from mdcvideo.schemes.banks.scheme import A, B
from mdcvideo.schemes.options import SWITCH, Options, between, one_of, setting
from mdcvideo.schemes.scheme import Encoding, Scheme
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.parameters import Parameters, parameter
from mdcvideo.stream.trailer import trailers
from mdcvideo.temporal.filters import TemporalFilter
from mdcvideo.temporal.plan import FilterOutput

__all__ = [
    "FIRST_CODESTREAM",
    "SWITCH",
    "A",
    "B",
    "Depacketiser",
    "Encoding",
    "FilterBank",
    "FilterOutput",
    "Header",
    "Options",
    "Parameters",
    "Pool",
    "Scheme",
    "TemporalFilter",
    "between",
    "encoding_of",
    "one_of",
    "parameter",
    "setting",
]


def encoding_of(
    header: Header, options: Options, gops: Iterable[tuple[int, Sequence[tuple[bytes, int]]]]
) -> Encoding:
    """The packets of a scheme that sizes its own codestreams.

    Each GOP is its frame count, and each of its codestreams with the mask of the descriptions that carry it.
    A decoder finds them numbered from `FIRST_CODESTREAM`.
    """

    def packets() -> Iterator[Packet]:
        packetiser, length = None, 0
        for index, (frames, coded) in enumerate(gops):
            numbered = enumerate(coded, FIRST_CODESTREAM)
            gop = Gop(
                index, frames, [Codestream.base_layer(n, data, 0, mask) for n, (data, mask) in numbered]
            )
            if not packetiser:
                stream = stream_id(header, options.delivery, digest_of(gop))
                packetiser = Packetiser(header, stream, options.mtu, hints=False)
            length += frames
            yield from packetiser.pack_whole(gop)
        if packetiser and not header.frames:
            yield from trailers(header, packetiser.stream, length)

    return Encoding(header.descriptions, packets())
