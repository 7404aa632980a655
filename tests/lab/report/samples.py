"""Made-up results whose means, winners and BD-rates are known."""

import math

from mdcvideo.lab.report.results import ClipDetails, Details, Reference, Results, Row
from mdcvideo.lab.sweep.jobs import picture_of
from tests.lab.samples import panning

CLIP = '=HYPERLINK("x") <img src=x onerror=alert(1)> ../é'
OURS = "_</script><script>document.title='$run^$'</script> {{ 7 * 7 }} " + "long" * 20


def results():
    """Ours needs half x264's rate with all descriptions, and twice its rate with one."""
    rows, picture = [], picture_of(panning(1), 0)
    for rate in (100, 200, 400):
        level = 30 + 3 * math.log2(rate / 100)
        for label, scheme, sides, lossy in (
            (OURS, "tunable", {"central": 3, "A": -2, "B": -4}, {0.1: -2, 0.2: -9}),
            ("x264", "x264", {"central": 0}, {0.1: -4, 0.2: -6}),
        ):
            cases = [{"side": side, "psnr_y": level + gain} for side, gain in sides.items()]
            cases += [
                {"channel": f"loss {loss}", "channel_swept": "loss", "channel_value": loss}
                | {"seed": seed, "psnr_y": level + gain + seed - 1}
                for loss, gain in lossy.items()
                for seed in range(3)
            ]
            for case in cases:
                fields = {"kbps": rate, "frames": 3, "id": f"m{len(rows)}", **case}
                rows.append(Row(CLIP, label, scheme, "", "bitrate", rate, **fields))
    kept = [row for row in rows if row.target == 200 and row.side in ("central", "A") and not row.channel]
    details = Details(
        title="<b>Title</b>",
        clips={CLIP: ClipDetails(64, 64, 30, 1, picture)},
        references=[
            Reference("paper", [CLIP], "rate", [150, 300], [31, 34], [27, 29]),
            Reference("paper", [CLIP], "loss", [0.05, 0.15], [30, 28], [], at=200),
            Reference("another clip's", ["other"], "rate", [150], [31], []),
        ],
        failures={"<i>job</i>": "<u>cause</u>"},
        frame_psnr={row.id: [row.psnr_y - 1, row.psnr_y, row.psnr_y + 1] for row in kept},
        pictures={row.id: picture for row in kept},
    )
    return Results(rows, details)
