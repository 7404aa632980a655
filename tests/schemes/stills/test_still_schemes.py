"""What holds for every image scheme."""

from dataclasses import replace

import numpy as np
import pytest

import mdcvideo
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.schemes.registry import IMAGE_SCHEMES
from mdcvideo.stream.files import StoredStream
from tests.clips import joined, packets_of
from tests.schemes.stills.samples import decoded, psnr, scene

pytestmark = pytest.mark.parametrize("scheme", IMAGE_SCHEMES)


@pytest.mark.parametrize("size", [(1, 1), (1, 9), (2, 2), (7, 1), (17, 9), (45, 67)])
@pytest.mark.parametrize(("colour", "dtype"), [(False, np.uint8), (True, np.uint16)])
def test_any_size_comes_back(scheme, size, colour, dtype):
    image = scene(*size, colour, dtype)
    result = decoded(mdcvideo.encode_image(image, scheme=scheme, quality=75).data)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert psnr(image, result) > 40


@pytest.mark.parametrize(("bpp", "colour"), [(0.25, False), (1, True), (3, False)])
def test_the_files_meet_the_rate(scheme, bpp, colour):
    result = mdcvideo.encode_image(scene(colour=colour), scheme=scheme, bpp=bpp)
    assert 0.97 * bpp <= 8 * sum(map(len, result.data)) / (96 * 128) <= 1.01 * bpp


def test_a_rate_too_low_for_the_headers_names_one_that_works(scheme):
    with pytest.raises(mdcvideo.SettingsError, match=r"--bpp 0\.01 is too low") as refusal:
        mdcvideo.encode_image(scene(16, 16), scheme=scheme, bpp=0.01)
    least = float(str(refusal.value).split("at least ")[1].split(",")[0])
    result = mdcvideo.encode_image(scene(16, 16), scheme=scheme, bpp=least)
    assert sum(result.bpp.values()) <= 1.01 * least and decoded(result.data).shape == (16, 16)


def test_a_flat_image_stays_flat(scheme):
    image = np.full((40, 56), 200, np.uint8)
    assert np.array_equal(decoded(mdcvideo.encode_image(image, scheme=scheme, bpp=4).data), image)


def test_threads_do_not_change_the_bytes(scheme):
    image = scene(8, 800, colour=True)
    one, three = (mdcvideo.encode_image(image, scheme=scheme, bpp=1, threads=n).data for n in (1, 3))
    assert one == three


def test_each_description_and_any_packets_give_a_picture(scheme):
    image = scene()
    data = mdcvideo.encode_image(image, scheme=scheme, bpp=2, mtu=200).data
    central, grey = psnr(image, decoded(data)), psnr(image, np.full_like(image, 128))
    for side in data if len(data) > 1 else ():
        assert grey + 8 < psnr(image, decoded(side)) < central
    for lost in (2, 3):
        kept = joined(packet for packet in packets_of(*data) if packet.number % 4 != lost)
        assert grey + 3 < psnr(image, decoded(kept)) <= central


def test_corrupt_codestreams_and_parameters_decode_or_are_refused(scheme):
    random, image = np.random.default_rng(1), scene(21, 34, colour=True)
    with StoredStream(mdcvideo.encode_image(image, scheme=scheme).data) as stream:
        intact = stream.header
    outcomes = set()
    for trial in range(16):
        parameters = list(intact.parameters)
        if trial % 2:
            parameters[random.integers(len(parameters))] = int(random.choice([0, 1, 2, 5, 999, 1 << 30]))
        header = replace(intact, parameters=tuple(parameters[: -1 if trial == 3 else None]))
        codestreams = [Codestream.base_layer(n, random.bytes(60), description_mask=1) for n in range(2, 9)]
        packets = Packetiser(header, 1, 1200).pack_whole(Gop(0, 1, codestreams))
        try:
            outcomes.add(decoded(joined(packets)).shape)
        except mdcvideo.StreamError:
            outcomes.add("refused")
    assert outcomes == {image.shape, "refused"}
