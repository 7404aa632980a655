"""Print a hash of what each frozen stream decodes to, and of a default encode, to compare between machines.

Usage: python scripts/digests.py CLIP
"""

from __future__ import annotations

import hashlib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path


def show(name: str, parts: Iterable[bytes]) -> None:
    print(hashlib.sha256(b"".join(parts)).hexdigest()[:32], name, flush=True)


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1]))
    import mdcvideo
    from tests.clips import decoded, joined, packets_of
    from tests.frozen import RECIPES, read

    warnings.simplefilter("ignore", mdcvideo.MdcWarning)
    # Decode as a machine without raptorq does.
    sys.modules["raptorq"] = None
    for name in RECIPES:
        show(name, (array.tobytes() for array in read(name).values()))
    with mdcvideo.open_clip(sys.argv[1], frames=40) as clip:
        descriptions = mdcvideo.encode(clip).data
    show("a default encode", descriptions)
    packets = packets_of(*descriptions)
    if not any(packet.symbol for packet in packets):
        sys.exit("the default encode has no parity to test")
    rest = joined(packet for packet in packets if not packet.symbol or packet.symbol.number)
    for name, stream in (("central", descriptions), ("side A", descriptions[0]), ("repaired", rest)):
        show(f"its {name} frames", (plane.tobytes() for frame in decoded(stream) for plane in frame))


if __name__ == "__main__":
    main()
