"""What a sweep's folder keeps so that the run can be repeated: its config, and the versions of the code."""

from __future__ import annotations

import importlib.metadata
import json
import platform
from collections.abc import Iterator, Sequence

from mdcvideo.lab.sweep.experiment import Experiment
from mdcvideo.lab.sweep.jobs import code_version
from mdcvideo.lab.sweep.plan import PlannedEncode
from mdcvideo.lab.sweep.tables import Table, flat, subtables

_LIBRARIES = ("numpy", "numba", "scipy", "bjontegaard")


def versions(encodes: Sequence[PlannedEncode]) -> dict[str, str]:
    import cv2
    import imageio_ffmpeg

    return {
        "mdcvideo": code_version(),
        **{f"plug-in {each.recipe.scheme}": each.recipe.plugin for each in encodes if each.recipe.plugin},
        "Python": platform.python_version(),
        "FFmpeg": imageio_ffmpeg.get_ffmpeg_version(),
        "OpenCV": cv2.__version__,
        **{name: importlib.metadata.version(name) for name in _LIBRARIES},
    }


def config_as_run(experiment: Experiment, encodes: Sequence[PlannedEncode]) -> bytes:
    """A config that runs the same sweep from any folder, with no further arguments."""
    clips = dict.fromkeys(str(each.source.path.absolute()) for each in encodes)
    config = experiment.config | {"clips": list(clips)}
    if any(table.keys() & {"trace", "capacity"} for _, table in subtables(config, "channel")):
        config["folder"] = str(experiment.folder.absolute())
    return "".join(f"{line}\n" for line in _toml(config)).encode(errors="replace")


def _toml(config: Table) -> Iterator[str]:
    """A validated config has plain keys, and no deeper table than a `set`."""
    tables: list[tuple[str, Table]] = []
    for key, value in config.items():
        if isinstance(value, dict):
            tables.append((f"[{key}]", value))
        elif isinstance(value, list) and all(isinstance(each, dict) for each in value):
            tables += [(f"[[{key}]]", each) for each in value]
        else:
            yield _assignment(key, value)
    for head, table in tables:
        yield f"\n{head}"
        yield from (_assignment(key, value) for key, value in flat(table).items())


def _assignment(key: str, value: object) -> str:
    # JSON's values are TOML's too, apart from the character DEL.
    return f"{key} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", "\\u007f")
