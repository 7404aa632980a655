"""`tunable` and `single` for stills: the video codec's texture coder, PCRD and UEP, on one key frame."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mdcvideo.jit.pool import Pool
from mdcvideo.media.picture import PICTURE_BITS
from mdcvideo.media.stills import Image, StillClip, image_format
from mdcvideo.rate.allocation import FRAMING, Spool, allocate, budget, protection_for
from mdcvideo.rate.control import RateControl
from mdcvideo.rate.curve import RdCurve, extrapolated, index_of_step
from mdcvideo.rate.forecast import Forecast
from mdcvideo.rate.gop import Codestream, Gop, with_base_layer
from mdcvideo.rate.protection import Delivery
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.scheme import NoSettings, Surplus, no_surplus
from mdcvideo.schemes.stills.planes import from_exact_planes, from_planes, to_exact_planes, to_planes
from mdcvideo.schemes.stills.scheme import Erasure, ImageScheme, check_size
from mdcvideo.schemes.stills.tiles import Tiling
from mdcvideo.spatial import wavelet
from mdcvideo.spatial.texture import CHROMA_GAIN, RESOLUTIONS, Target
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import MAX_DESCRIPTIONS, Packet
from mdcvideo.stream.parameters import NO_YES, Parameters, parameter

_PROBED_TILES = 8
_NEARLY_EXACT_STEP = 64
"""In picture units. At this step or a finer one, the budget may be enough for lossless coding."""
_ROUNDING_STEP = 6
"""Below this step, rounding to 13-bit pictures loses more than changing to the 5/3 wavelet does."""


@dataclass(frozen=True, kw_only=True)
class TiledParameters(Parameters):
    lossless: bool = parameter(NO_YES)


def _codestream_number(tiling: Tiling, tile: int, resolution: int) -> int:
    return FIRST_CODESTREAM + resolution * tiling.count + tile


class _TileCoder:
    """Codes an image's tiles. It is the `GopCoder` that `RateControl` drives."""

    def __init__(self, image: Image, descriptions: int, exact: bool, pool: Pool) -> None:
        self.tiling = Tiling(image_format(image), descriptions, exact)
        self.pool = pool
        planes = to_exact_planes(image) if exact else to_planes(image, PICTURE_BITS, np.int16, CHROMA_GAIN)
        self.coefficients = self.tiling.texture.analyse(tuple(planes))
        self.step = 0.0
        """The step at which the image was last coded."""

    def _tile_codestreams(self, tile: int, target: Target) -> list[Codestream]:
        parts, codestreams = self.tiling.cut(self.coefficients, tile), []
        for resolution in range(RESOLUTIONS):
            data, rd_points = self.tiling.texture.encode_resolution(parts, resolution, True, target)
            # An R-D point may be a byte too short to decode its last coefficients, and a tiny image has no
            # others. So keep one byte more.
            rd_points[:, 0] = np.minimum(rd_points[:, 0] + 1, len(data))
            rd_points = with_base_layer(rd_points, target.slope) if data and not resolution else rd_points
            codestreams.append(Codestream(_codestream_number(self.tiling, tile, resolution), data, rd_points))
        return codestreams

    def _gop(self, tiles: Iterable[int], target: Target) -> Gop:
        tasks = (self.pool.submit(self._tile_codestreams, tile, target) for tile in tiles)
        return Gop(0, 1, [each for codestreams in self.pool.results(tasks) for each in codestreams])

    def probe(self, step: float) -> tuple[list[RdCurve], int]:
        count = min(self.tiling.count, _PROBED_TILES)
        tiles = [self.tiling.count * (2 * n + 1) // (2 * count) for n in range(count)]
        curve = self._gop(tiles, Target(step, 1, 2)).curve
        return [extrapolated(curve, index_of_step(step) + 2) * (self.tiling.count / count)], 1

    def gops(self, forecast: Forecast) -> Iterator[Gop]:
        self.step = forecast.step
        yield self._gop(range(self.tiling.count), Target(forecast.step, 1, forecast.spare_passes))


def _fits(header: Header, delivery: Delivery, curve: RdCurve) -> bool:
    """Whether all the bytes of `curve`, with their protection, fit in the size asked for."""
    expansion = protection_for(header, delivery, curve, 1).expansion
    return bool(delivery.kbps and curve.total * expansion * FRAMING <= budget(header, delivery.kbps, 1))


class Tiled(ImageScheme):
    parameters = TiledParameters
    working_bytes = 8

    def encode(self, image: Image, options: Options, pool: Pool) -> list[Packet]:
        descriptions = options.descriptions or self.descriptions[0]
        header = options.protected(
            Header(self.code, image_format(image), 1, descriptions, 1, TiledParameters().packed())
        )
        packets, step = list[Packet](), 0.0
        check_size(header, options)
        if not options.lossless:
            coder = _TileCoder(image, header.descriptions, False, pool)
            clip = StillClip(image)
            control = RateControl(header, clip, coder, options.delivery, "slow", options.coarseness)
            packets, step = list(control.packets()), coder.step
            del clip, coder, control  # frees the coefficients before the lossless coder makes its own
            if not options.bitrate or step > _NEARLY_EXACT_STEP:
                return packets
        header = replace(header, parameters=TiledParameters(lossless=True).packed())
        delivery = Delivery(options.bitrate, options.mtu)
        with Spool(_TileCoder(image, header.descriptions, True, pool).gops(Forecast(0))) as spool:
            needs_depth = header.format.depth > PICTURE_BITS and step < _ROUNDING_STEP
            if options.lossless or needs_depth or _fits(header, delivery, spool.curve):
                return list(allocate(header, delivery, spool))
        return packets

    def surplus(self, depacketiser: Depacketiser) -> Surplus:
        return no_surplus

    def decode(self, depacketiser: Depacketiser, pool: Pool, erasure: Erasure) -> Image:
        exact = TiledParameters.of(depacketiser.header).lossless
        format = depacketiser.header.format
        tiling = Tiling(format, depacketiser.header.descriptions, exact)
        codestreams = depacketiser.codestreams(0)
        texture = tiling.texture
        coefficients = [np.zeros(shape, np.int32) for shape in format.shapes]

        def decode_tile(tile: int) -> float:
            """Returns the finest threshold that the tile reached, or 0 if nothing of it arrived."""
            parts = [codestreams.get(_codestream_number(tiling, tile, n), b"") for n in range(RESOLUTIONS)]
            if not any(parts):
                return 0
            decoded, reached = texture.decode_codestreams(parts, True)
            tiling.paste(coefficients, tile, decoded)
            return min(reached)

        tasks = (pool.submit(decode_tile, tile) for tile in range(tiling.count))
        if (thresholds := list(filter(None, pool.results(tasks)))) and not exact:
            texture.dering(coefficients, statistics.median_low(thresholds))
        pairs = zip(coefficients, texture.levels, strict=True)
        planes = list(pool.results(pool.submit(wavelet.synthesise, *pair, texture.wavelet) for pair in pairs))
        if exact:
            return from_exact_planes(planes, format)
        return from_planes(planes, PICTURE_BITS, format, CHROMA_GAIN)


_FLAGS = frozenset({"quality", "lossless", "loss", "fec"})
_SUMMARY = "the default: any redundancy, parity, and 2 to 8 descriptions"
SCHEMES = (
    Tiled("tunable", _SUMMARY, NoSettings, _FLAGS | {"redundancy"}, range(2, MAX_DESCRIPTIONS + 1)),
    Tiled("single", "one description: the best compression", NoSettings, _FLAGS, range(1, 2)),
)
