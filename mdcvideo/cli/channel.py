"""`mdc channel`."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import click

import mdcvideo
from mdcvideo.cli.console import print_json, print_line, print_table
from mdcvideo.cli.options import output_options, streams_argument


@click.command()
@streams_argument
@click.option("-o", "--output", metavar="NEW", required=True, help="Write NEW.A.mdc, NEW.B.mdc, ...")
@click.option("--loss", metavar="P", help="Share of the packets to lose: 0.1 or 10%.")
@click.option("--burst", metavar="PACKETS", help="Lose them in bursts of this mean length.")
@click.option("--outage", multiple=True, metavar="A:2-4.5", help="Cut a path between these seconds.")
@click.option("--trace", metavar="FILE", help="Replay recorded losses: 0s and 1s (lost), or ping's output.")
@click.option("--model", metavar="markov|rayleigh", help="Add bit errors to BCH-coded packets.")
@click.option("--set", multiple=True, metavar="KEY=VALUE", help="A --model setting, such as snr=12.")
@click.option(
    "--capacity", multiple=True, metavar="KBPS|FILE", help="A rate or a Mahimahi trace; once, or per path."
)
@click.option("--delay", multiple=True, metavar="MS", help="The one-way delay; once, or per path.")
@click.option("--queue", metavar="BYTES", help="The queue before each --capacity (default: 150000).")
@click.option(
    "--latency", metavar="MS", help="Lose packets this much later than the least --delay (default: 200)."
)
@click.option("--packets", metavar="subband|sub-frame", help="Pack and lose as Petrisor or Wang does.")
@click.option("--seed", type=int, default=0, metavar="N", help="Seed of the random losses (default: 0).")
@output_options
def command(
    streams: tuple[str, ...],
    output: str,
    seed: int,
    overwrite: bool,
    quiet: bool,
    as_json: bool,
    **model: Any,
) -> None:
    """Pass a stream through a simulated network, in which each description has a path of its own.

    The models combine: a packet is lost if any of them loses it. Under --model, a packet is lost if it
    fails its CRC after error correction, but its sound part is kept. Under --capacity and --delay, it is
    lost if it finds the queue full or comes too late. --packets is a paper's own rule, and takes only
    --loss.
    """
    if not any(model.values()):
        raise click.UsageError("Say what the network does, such as --loss 0.1 or --outage A:2-4.5.")
    result = mdcvideo.transmit(streams, output, seed=seed, overwrite=overwrite, **model)
    rows = list(zip(result.descriptions, result.paths, result.descriptions.values(), strict=True))
    if as_json:
        parts = {letter: {"path": path, **asdict(part)} for letter, path, part in rows}
        print_json({"loss": result.loss, "seed": seed, "descriptions": parts})
    elif not quiet:
        columns = ["file", "packets", "lost", "share", "bursts"]
        table: list[tuple[object, ...]] = [
            (path, part.packets, part.lost, f"{part.lost / max(part.packets, 1):.1%}", part.bursts)
            for _, path, part in rows
        ]
        if model["capacity"] or model["delay"]:
            columns += ["overflowed", "late", "mean delay", "max delay"]
            table = [
                (*cells, part.overflowed, part.late, _in_ms(part.mean_delay_ms), _in_ms(part.max_delay_ms))
                for cells, part in zip(table, result.descriptions.values(), strict=True)
            ]
        print_table(table, columns)
        for letter, _, part in rows:
            if kbps := part.air_kbps:
                errors = f"bit errors {part.bit_error_rate:.3%}; {part.salvaged} lost packets partly kept"
                print_line(f"{letter}: {kbps:.1f} kbit/s with parity; {errors}")


def _in_ms(delay: float | None) -> str:
    return "-" if delay is None else f"{delay:.0f} ms"
