"""What a sweep's folder keeps so that the run can be repeated: its config, and the versions of the code."""

from __future__ import annotations

import importlib.metadata
import platform
from collections.abc import Sequence

import tomli_w

from mdcvideo.config import config_from
from mdcvideo.lab.sweep.experiment import Experiment
from mdcvideo.lab.sweep.jobs import code_version
from mdcvideo.lab.sweep.plan import PlannedEncode
from mdcvideo.lab.sweep.tables import subtables

_LIBRARIES = ("numpy", "numba", "scipy", "av")


def libraries() -> dict[str, str]:
    """The versions of the libraries that a measurement goes through."""
    import cv2

    return {"OpenCV": cv2.__version__, **{name: importlib.metadata.version(name) for name in _LIBRARIES}}


def versions(encodes: Sequence[PlannedEncode]) -> dict[str, str]:
    import imageio_ffmpeg

    return {
        "mdcvideo": code_version(),
        **{f"plug-in {each.recipe.scheme}": each.recipe.plugin for each in encodes if each.recipe.plugin},
        "Python": platform.python_version(),
        "FFmpeg": imageio_ffmpeg.get_ffmpeg_version(),
        **libraries(),
        "bjontegaard": importlib.metadata.version("bjontegaard"),
    }


def config_as_run(experiment: Experiment, encodes: Sequence[PlannedEncode]) -> bytes:
    """A config that runs the same sweep from any folder, with no further arguments but any NumPy frames."""
    clips = dict.fromkeys(str(each.source.path.absolute()) for each in encodes if each.source.path)
    config = experiment.config | {"clips": list(clips) or None}
    if any(table.keys() & {"trace", "capacity"} for _, table in subtables(config, "channel")):
        config["folder"] = str(experiment.folder.absolute())
    return tomli_w.dumps(config_from(config)).encode(errors="replace")
