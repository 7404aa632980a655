"""A cache of finished jobs on disk, keyed by the clip's content, the settings and the code's version."""

from __future__ import annotations

import base64
import hashlib
import json
from pathlib import Path
from typing import Any

from mdcvideo.lab.sweep.coders import CodedClip
from mdcvideo.lab.sweep.jobs import Measurement
from mdcvideo.media.output import output_file


def key_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:20]


class Store:
    """An entry that is missing or damaged reads as None."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def measurement(self, key: str) -> Measurement | None:
        try:
            saved = json.loads((self._folder / f"{key}.json").read_bytes())
            return dict(saved["entry"]) if saved["check"] == key_of(key, saved["entry"]) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def coded(self, key: str) -> CodedClip | None:
        if (entry := self.measurement(key)) is None:
            return None
        sets = tuple(tuple(map(base64.b64decode, each)) for each in entry["parameter_sets"])
        header, data = base64.b64decode(entry["header"]), base64.b64decode(entry["data"])
        return CodedClip(header, data, sets, entry["seconds"], tuple(entry["warnings"]))

    def put(self, key: str, outcome: CodedClip | Measurement) -> None:
        fields = vars(outcome) if isinstance(outcome, CodedClip) else outcome
        entry = json.loads(json.dumps(fields, default=_as_text))
        with output_file(self._folder / f"{key}.json", overwrite=True) as file:
            file.write(json.dumps({"check": key_of(key, entry), "entry": entry}).encode())


def _as_text(value: Any) -> str:
    return base64.b64encode(value).decode()
