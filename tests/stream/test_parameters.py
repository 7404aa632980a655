"""Header parameters by name, and revisions."""

from dataclasses import dataclass

import pytest

from mdcvideo import StreamError, VideoFormat
from mdcvideo.stream.header import Header
from mdcvideo.stream.parameters import Parameters, parameter, revision_parameter
from mdcvideo.stream.revisions import LATEST_REVISION, Tool, tools_of


@dataclass(frozen=True, kw_only=True)
class Example(Parameters):
    colour: str = parameter(("red", "green"))
    revision: int = revision_parameter()
    count: int = parameter(range(3), since=1)
    sizes: tuple = parameter(range(10, 20), since=2, count=lambda found: found["count"])


def read(*numbers):
    return Example.of(Header(0, VideoFormat(8, 8), 1, 1, 1, numbers))


@pytest.mark.parametrize(
    ("numbers", "example"),
    [
        ((1,), Example(colour="green", revision=0)),
        ((0, 1, 2), Example(revision=1, count=2)),
        ((0, 2, 2, 0, 9), Example(revision=2, count=2, sizes=(10, 19))),
    ],
)
def test_a_header_has_the_fields_of_its_revision(numbers, example):
    assert read(*numbers) == example
    assert example.packed() == numbers


@pytest.mark.parametrize("numbers", [(), (2,), (0, 1), (0, 1, 0, 0), (0, 2, 1), (0, 2, 1, 10)])
def test_any_other_is_invalid(numbers):
    with pytest.raises(StreamError, match="invalid for its scheme"):
        read(*numbers)


def test_a_newer_revision_asks_for_an_upgrade():
    with pytest.raises(StreamError, match=f"revision {LATEST_REVISION + 1}, .* upgrade"):
        read(0, LATEST_REVISION + 1, 7, 7, 7)


def test_a_revision_has_the_tools_of_those_before_it():
    assert not tools_of("banks", 0)
    assert Tool.LEVEL_PRIORS not in tools_of("banks", 1)
    assert Tool.DENOISING | Tool.LEVEL_PRIORS in tools_of("banks", 2)
