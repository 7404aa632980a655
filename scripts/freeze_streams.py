"""Write the frozen streams that tests/frozen.py lists and tests/streams lacks. Existing ones are kept."""

from __future__ import annotations

import json
import sys
from pathlib import Path

import numpy as np


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.frozen import FOLDER, RECIPES, SENDINGS, capture_sending, play_sending, read

    FOLDER.mkdir(exist_ok=True)
    for name, recipe in RECIPES.items():
        if not (FOLDER / f"{name}.npz").exists():
            (FOLDER / f"{name}.mdc").write_bytes(b"".join(recipe()))
            np.savez_compressed(FOLDER / f"{name}.npz", **read(name))
            print(name)
    for name, key in SENDINGS.items():
        if not (FOLDER / f"{name}.json").exists():
            datagrams = capture_sending(key)
            (FOLDER / f"{name}.json").write_text(json.dumps(datagrams, indent=0))
            np.savez_compressed(FOLDER / f"{name}.npz", luma=play_sending(name))
            print(name)


if __name__ == "__main__":
    main()
