"""The `mdc` command. Each subcommand lives in a module of its own, imported only when it is run."""

from __future__ import annotations

import importlib
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click
from click.shell_completion import CompletionItem

from mdcvideo.cli.console import print_error, show_warning
from mdcvideo.cli.process import tune_process
from mdcvideo.errors import MdcError, MdcWarning, SettingsError
from mdcvideo.spelling import canonical, nearest
from mdcvideo.version import __version__

COMMANDS = {
    "encode": "Encode a video as descriptions.",
    "decode": "Decode a stream, or any subset of its packets, to video.",
    "info": "Show a stream's format and rates, and what is missing from it.",
    "inspect": "Show a stream's motion and subbands, and where its bytes went.",
    "schemes": "List the schemes, or the settings of one.",
    "channel": "Pass a stream through a simulated network.",
    "send": "Send a stream, or a live video, over UDP.",
    "receive": "Receive a stream over UDP, and decode it as it arrives.",
    "extract": "Cut a stream to a lower rate, frame rate or size.",
    "demo": "Compare central, side and lossy decoding of a video or the sample clip.",
    "compare": "Measure the quality of a video against its original.",
    "sweep": "Measure schemes and peers over clips, rates and channels, and draw a report.",
    "report": "Draw a sweep's report again from its results.",
    "image": "Encode or decode a still image.",
}
"""Each command's line in `mdc --help`. The module `mdcvideo.cli.NAME` holds it, as `command`."""

EXIT_FAILED = 1
EXIT_USAGE = 2
EXIT_INTERRUPTED = 130


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = canonical(cmd_name)
        if name in COMMANDS:
            command: click.Command = importlib.import_module(f"mdcvideo.cli.{name}").command
            return command
        if not ctx.resilient_parsing and (guess := nearest(name, COMMANDS)):
            raise click.UsageError(f"No such command {cmd_name!r}. Did you mean {guess}?", ctx)
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        names = [CompletionItem(name, help=line) for name, line in COMMANDS.items()]
        flags = click.Command.shell_complete(self, ctx, incomplete)
        return [item for item in names if item.value.startswith(incomplete)] + flags

    def invoke(self, ctx: click.Context) -> Any:
        with _reported():
            return super().invoke(ctx)


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, "-V", "--version", prog_name="mdc", message="%(prog)s %(version)s")
def mdc() -> None:
    """Multiple description video coding: any one description is watchable, and all together are best.

    Run `mdc COMMAND --help` for a command's flags.
    """


def main() -> None:
    """Run the command line, and exit with its status."""
    tune_process()
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), signal.default_int_handler)
    logging.basicConfig(format="%(message)s")
    quiet = {"-q", "--quiet"} & {*sys.argv}
    logging.getLogger("mdcvideo").setLevel(logging.WARNING if quiet else logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        sys.exit(mdc.main(prog_name="mdc", standalone_mode=False))
    except click.ClickException as error:
        sys.exit(_report_usage(error))
    except click.Abort:
        sys.exit(EXIT_INTERRUPTED)


@contextmanager
def _reported() -> Iterator[None]:
    """Show warnings and failures as plain lines, and turn a failure into its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", MdcWarning)
            warnings.showwarning = show_warning
            yield
        if sys.stdout is not None:
            sys.stdout.flush()
    except BrokenPipeError:
        # The reader closed the pipe, as `| head` does. That is not an error.
        _discard_standard_output()
        sys.exit(0)
    except (KeyboardInterrupt, click.Abort):
        print_error("interrupted")
        sys.exit(EXIT_INTERRUPTED)
    except MdcError as error:
        print_error(str(error))
        sys.exit(EXIT_USAGE if isinstance(error, SettingsError) else EXIT_FAILED)
    except OSError as error:
        print_error(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error))
        _discard_standard_output()
        sys.exit(EXIT_FAILED)
    except MemoryError:
        print_error("out of memory; try a smaller picture, or fewer --levels or --threads")
        sys.exit(EXIT_FAILED)


def _discard_standard_output() -> None:
    """If standard output is broken, redirect it so that Python's flush at exit prints no second error."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _report_usage(error: click.ClickException) -> int:
    if isinstance(error, click.exceptions.NoArgsIsHelpError):
        error.show()
    elif isinstance(error, click.UsageError) and error.ctx:
        print_error(f"{error.format_message()}\nRun `{error.ctx.command_path} --help` for its usage.")
    else:
        print_error(error.format_message())
    return error.exit_code
