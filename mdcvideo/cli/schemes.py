"""`mdc schemes`."""

from __future__ import annotations

import dataclasses

import click

from mdcvideo.cli.console import print_json, print_line, print_table
from mdcvideo.cli.options import json_option
from mdcvideo.spelling import canonical


@click.command()
@click.argument("name", metavar="[SCHEME]", required=False)
@click.option("--filter", metavar="haar|5/3", help="The filter to describe the scheme with.")
@click.option("--levels", metavar="J", help="The levels to describe the scheme with.")
@click.option("--set", multiple=True, metavar="KEY=VALUE", help="A setting to describe the scheme with.")
@click.option("--image", is_flag=True, help="Show the schemes for stills instead of those for video.")
@json_option
def command(name: str | None, image: bool, as_json: bool, **flags: object) -> None:
    """List the schemes, or the settings of one."""
    from mdcvideo.schemes.options import Options
    from mdcvideo.schemes.registry import (
        IMAGE_SCHEMES,
        VIDEO_SCHEMES,
        image_scheme_named,
        scheme_named,
        video_scheme_names,
    )

    if name is None:
        stills = {each: image_scheme_named(each).summary for each in IMAGE_SCHEMES}
        summaries = stills if image else {each: scheme_named(each).summary for each in video_scheme_names()}
        print_json(summaries) if as_json else print_table(summaries.items())
        if not (image or as_json):
            print_line()
            print_line("For stills, with `mdc image encode`:")
            print_table(stills.items())
        return
    image = image or canonical(name) in IMAGE_SCHEMES.keys() - VIDEO_SCHEMES.keys()
    scheme = image_scheme_named(name) if image else scheme_named(name)
    options = Options.parse(flags)
    scheme.check(options)
    settings = {
        canonical(each.name): {
            "default": each.default,
            "values": each.metadata["allowed"].text,
            "meaning": each.metadata["meaning"],
        }
        for each in dataclasses.fields(scheme.settings)
    }
    taken = [f"--{canonical(flag)}" for flag in (scheme.rate_flag, *sorted(scheme.taken_flags))]
    notes = scheme.notes(options)
    if as_json:
        about = {"name": scheme.name, "summary": scheme.summary}
        print_json(about | {"flags": taken, "settings": settings, "notes": notes})
        return
    for line in (f"{scheme.name}: {scheme.summary}", f"flags: {' '.join(taken)}", ""):
        print_line(line)
    rows = []
    for key, row in settings.items():
        default = "auto" if row["default"] is None else str(row["default"]).lower()
        rows.append((key, default, row["values"], row["meaning"]))
    print_table(rows, ("--set", "default", "values", "meaning"))
    for line in ["", *notes] if notes else []:
        print_line(line)
