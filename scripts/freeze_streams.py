"""Write the frozen streams that tests/frozen.py lists and tests/streams lacks. Existing ones are kept."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.frozen import FOLDER, RECIPES, read

    FOLDER.mkdir(exist_ok=True)
    for name, recipe in RECIPES.items():
        if not (FOLDER / f"{name}.npz").exists():
            (FOLDER / f"{name}.mdc").write_bytes(b"".join(recipe()))
            np.savez_compressed(FOLDER / f"{name}.npz", **read(name))
            print(name)


if __name__ == "__main__":
    main()
