"""`tunable` and `single` for stills: the video core on one key frame."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mdcvideo.jit.pool import Pool
from mdcvideo.media.picture import PICTURE_BITS
from mdcvideo.media.stills import Image, StillClip, image_format
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.steering import Guide, Steering, extended, step_position
from mdcvideo.schemes.stills.planes import from_exact_planes, from_planes, to_exact_planes, to_planes
from mdcvideo.schemes.stills.scheme import Erasure, ImageScheme, check_size
from mdcvideo.schemes.stills.tiles import Tiling
from mdcvideo.spatial import wavelet
from mdcvideo.spatial.texture import CHROMA_GAIN, RESOLUTIONS, Target
from mdcvideo.stream.allocation import FRAMING, Spool, allocate, budget, protection_for
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import MAX_DESCRIPTIONS, Packet
from mdcvideo.stream.protection import Delivery
from mdcvideo.stream.reception import Reception
from mdcvideo.stream.units import FIRST_UNIT, Curve, Segment, Unit, with_vital_start

_PROBED_TILES = 8
_NEARLY_EXACT_STEP = 64
"""In picture units. From here down, the bytes may be enough for the exact image."""
_ROUNDING_STEP = 6
"""From here down, the rounding of 13-bit pictures costs more than the 5/3 wavelet does."""


@dataclass(frozen=True)
class Settings:
    """There are none."""


def _unit_number(tiling: Tiling, tile: int, resolution: int) -> int:
    return FIRST_UNIT + resolution * tiling.count + tile


class _TileCoder:
    """Codes an image's tiles, for `Steering`."""

    def __init__(self, image: Image, descriptions: int, exact: bool, pool: Pool) -> None:
        self.tiling = Tiling(image_format(image), descriptions, exact)
        self.pool = pool
        planes = to_exact_planes(image) if exact else to_planes(image, PICTURE_BITS, np.int16, CHROMA_GAIN)
        self.coefficients = self.tiling.texture.analyse(tuple(planes))
        self.step = 0.0
        """That of the latest coding."""

    def _tile_units(self, tile: int, target: Target) -> list[Unit]:
        parts, units = self.tiling.cut(self.coefficients, tile), []
        for resolution in range(RESOLUTIONS):
            data, cuts = self.tiling.texture.encode_resolution(parts, resolution, True, target)
            # A cut may be a byte short of settling its last coefficients; a tiny image has no others.
            cuts[:, 0] = np.minimum(cuts[:, 0] + 1, len(data))
            cuts = with_vital_start(cuts, target.slope) if data and not resolution else cuts
            units.append(Unit(_unit_number(self.tiling, tile, resolution), data, cuts))
        return units

    def _segment(self, tiles: Iterable[int], target: Target) -> Segment:
        tasks = (self.pool.submit(self._tile_units, tile, target) for tile in tiles)
        return Segment(0, 1, [unit for units in self.pool.results(tasks) for unit in units])

    def probe(self, step: float) -> Curve:
        count = min(self.tiling.count, _PROBED_TILES)
        tiles = [self.tiling.count * (2 * n + 1) // (2 * count) for n in range(count)]
        curve = self._segment(tiles, Target(step, 1, 2)).curve
        return extended(curve, step_position(step) + 2) * (self.tiling.count / count)

    def segments(self, guide: Guide) -> Iterator[Segment]:
        self.step = guide.step
        yield self._segment(range(self.tiling.count), Target(guide.step, 1, guide.spare_passes))


def _fits(header: Header, delivery: Delivery, curve: Curve) -> bool:
    expansion = protection_for(header, delivery, curve, 1).expansion(header.descriptions)
    return bool(delivery.kbps and curve.total * expansion * FRAMING <= budget(header, delivery.kbps, 1))


class Tunable(ImageScheme):
    working_bytes = 8

    def encode(self, image: Image, options: Options, pool: Pool) -> list[Packet]:
        descriptions = options.descriptions or self.descriptions[0]
        header = options.protected(Header(self.code, image_format(image), 1, descriptions, 1, (0,)))
        packets, step = list[Packet](), 0.0
        check_size(header, options)
        if not options.lossless:
            coder = _TileCoder(image, header.descriptions, False, pool)
            packets = list(
                Steering(header, replace(options, preset="slow"), StillClip(image), coder).packets()
            )
            step = coder.step
            del coder
            if not options.bitrate or step > _NEARLY_EXACT_STEP:
                return packets
        header = replace(header, parameters=(1,))
        delivery = Delivery(options.bitrate, options.mtu)
        with Spool(_TileCoder(image, header.descriptions, True, pool).segments(Guide(0))) as spool:
            deeper = header.format.depth > PICTURE_BITS and step < _ROUNDING_STEP
            if options.lossless or deeper or _fits(header, delivery, spool.curve):
                return list(allocate(header, delivery, spool))
        return packets

    def decode(self, reception: Reception, pool: Pool, erasure: Erasure) -> Image:
        (exact,) = reception.header.checked_parameters(1)
        format = reception.header.format
        tiling = Tiling(format, reception.header.descriptions, bool(exact))
        units = reception.units(0)
        texture = tiling.texture
        coefficients = [np.zeros(shape, np.int32) for shape in format.shapes]

        def decode_tile(tile: int) -> float:
            """Gives the finest threshold that it reached; 0 if nothing of it came."""
            parts = [units.get(_unit_number(tiling, tile, each), b"") for each in range(RESOLUTIONS)]
            if not any(parts):
                return 0
            decoded, reached = texture.decode_units(parts, True)
            tiling.paste(coefficients, tile, decoded)
            return min(reached)

        tasks = (pool.submit(decode_tile, tile) for tile in range(tiling.count))
        if (thresholds := list(filter(None, pool.results(tasks)))) and not exact:
            texture.dering(coefficients, statistics.median_low(thresholds))
        pairs = zip(coefficients, texture.levels, strict=True)
        planes = list(pool.results(pool.submit(wavelet.synthesise, *pair, texture.wavelet) for pair in pairs))
        return (
            from_exact_planes(planes, format)
            if exact
            else from_planes(planes, PICTURE_BITS, format, CHROMA_GAIN)
        )


_FLAGS = frozenset({"quality", "lossless", "loss", "fec"})
SCHEMES = (
    Tunable(
        "tunable",
        16,
        "the default: any redundancy, parity, and 2 to 8 descriptions",
        Settings,
        _FLAGS | {"redundancy"},
        range(2, MAX_DESCRIPTIONS + 1),
    ),
    Tunable("single", 17, "one description: the best compression", Settings, _FLAGS, range(1, 2)),
)
