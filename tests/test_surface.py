"""The public interface (API, flags, settings and output fields) is pinned in tests/surface.txt.

A release may add to it, but never remove or rename anything in it.
"""

import dataclasses
import inspect
import json
import pkgutil
import typing
from pathlib import Path

import click
import cv2
import pytest
from click.testing import CliRunner

import mdcvideo
from mdcvideo import VideoFormat, plugins
from mdcvideo.channel.noise import MODELS
from mdcvideo.cli import COMMANDS, mdc
from mdcvideo.lab.report.deltas import Delta
from mdcvideo.lab.report.results import Row
from mdcvideo.lab.report.summary import frames_csv, summary_csv
from mdcvideo.media.writing import write_video
from mdcvideo.schemes import registry
from tests.clips import moving

JSON_COMMANDS = (
    "encode clip.y4m -o s",
    "decode s",
    "info s",
    "inspect s",
    "extract s -o cut --fps-divisor 2",
    "channel s -o lossy --loss 0.1",
    "compare clip.y4m s.decoded.y4m --per-frame frames.csv",
    "schemes tunable",
    "image encode photo.png -o p",
    "image decode p",
)
RELEASED_IMPORTS = (
    "mdcvideo:compare",
    "mdcvideo:open_clip",
    "mdcvideo.lab.bd_rate:bd_rate",
    "mdcvideo.lab.peers.codecs:encoder_arguments",
    "mdcvideo.lab.peers.systems:PEERS",
    "mdcvideo.lab.vmaf:vmaf",
    "mdcvideo.media.arrays:ArrayClip",
    "mdcvideo.temporal.algebra:Filter",
    "mdcvideo.temporal.algebra:FilterPair",
    "mdcvideo.temporal.algebra:invertibility",
    "mdcvideo.temporal.algebra:minors",
    "mdcvideo.temporal.algebra:noise_gain",
    "mdcvideo.temporal.algebra:optimal_inverse",
    "mdcvideo.temporal.algebra:polyphase",
    "mdcvideo.temporal.algebra:sylvester",
)
"""What a released manual has shown being imported. Keep an entry even if today's manual drops it."""


def _parameters(function):
    """Their names, each after its index if it may be passed by position. `**options` is expanded."""
    for index, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind == parameter.VAR_KEYWORD:
            table = parameter.annotation.removeprefix("Unpack[").removesuffix("]")
            module = mdcvideo.api.images if table == "ImageOptions" else mdcvideo.api.encoding
            yield from getattr(module, table).__annotations__
        elif parameter.name != "self":
            yield f"{index}=" * (parameter.kind != parameter.KEYWORD_ONLY) + parameter.name


def _signature(name, function):
    return f"{name}({', '.join(_parameters(function))})"


def _members(kind):
    names = {name for each in kind.__mro__ if "mdcvideo" in each.__module__ for name in vars(each)}
    for name in sorted(names | set(getattr(kind, "__annotations__", ()))):
        if not name.startswith("_"):
            member = getattr(kind, name, None)
            yield _signature(name, member) if inspect.isfunction(member) else name


def python():
    for name in mdcvideo.__all__:
        if inspect.isfunction(value := getattr(mdcvideo, name)):
            yield _signature(name, value)
        elif inspect.isclass(value) and not typing.get_origin(value):
            yield " ".join([f"{name}:", *_members(value)])
        else:
            yield name
    yield _signature("VideoFormat", VideoFormat)
    yield f"mdcvideo.plugins: {' '.join(plugins.__all__)}"


def _flags(name, command):
    yield f"mdc {name} " + " ".join(
        flag for each in command.params for flag in each.opts + each.secondary_opts if flag.startswith("-")
    )
    for inner, each in getattr(command, "commands", {}).items():
        yield from _flags(f"{name} {inner}", each)


def flags():
    for name in COMMANDS:
        yield from _flags(name, mdc.get_command(click.Context(mdc), name))


def _names(kind):
    return " ".join(each.name for each in dataclasses.fields(kind))


def settings():
    for name in [*registry.VIDEO_SCHEMES, *registry.ALIASES]:
        yield f"scheme {name}: {_names(registry.scheme_named(name).settings)}"
    for name in registry.IMAGE_SCHEMES:
        yield f"image scheme {name}: {_names(registry.image_scheme_named(name).settings)}"
    for name, model in MODELS.items():
        yield f"model {name}: {_names(model)}"


def _keys(value, prefix=""):
    for key, item in value.items():
        yield from _keys(item, f"{prefix}{key}.") if isinstance(item, dict) else [prefix + key]


def outputs():
    """The fields of the JSON and CSV outputs. This writes files into the working folder."""
    video = VideoFormat(32, 32)
    write_video("clip.y4m", video, moving(video, 4))
    cv2.imwrite("photo.png", moving(video, 1)[0][0])
    for line in JSON_COMMANDS:
        printed = CliRunner().invoke(mdc, [*line.split(), "--json"], catch_exceptions=False).stdout
        yield f"{line} --json: {' '.join(_keys(json.loads(printed)))}"
    yield f"--per-frame: {Path('frames.csv').read_text().splitlines()[0]}"
    for name in ("bytes.csv", "motion.csv"):
        yield f"{name}: {Path('s.inspected', name).read_text().splitlines()[0]}"
    yield f"results.csv: {_names(Row)}"
    yield f"summary.csv: {summary_csv([]).decode('utf-8-sig').strip()}"
    yield f"frames.csv: {frames_csv([], {}).decode().strip()}"
    yield f"bd_rate.csv: {' '.join(Delta._fields)}"


@pytest.mark.parametrize("name", RELEASED_IMPORTS)
def test_an_import_shown_by_a_released_manual_still_works(name):
    assert pkgutil.resolve_name(name)


def test_the_public_surface_is_the_pinned_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [line.strip() for part in (python, flags, settings, outputs) for line in part()]
    assert lines == Path(__file__).with_name("surface.txt").read_text("utf-8").splitlines()
