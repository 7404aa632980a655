"""Runs FFmpeg as a child process, with its log drained by a thread and a watchdog against hangs."""

from __future__ import annotations

import functools
import io
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal, Self, cast

from mdcvideo.errors import MdcError, MediaError
from mdcvideo.media.addresses import is_address, without_secrets
from mdcvideo.media.output import writing_to_pipe

STALL_SECONDS = 120.0
"""How long to wait on FFmpeg for one frame before treating it as hung."""

_STALL_CHECKS = 60
_KEPT_LINES = 2000
_LINE_BYTES = 2000
_LOGGING = ("-hide_banner", "-nostdin", "-nostats", "-loglevel", "level+info")
_WEBM_ALPHA = re.compile(r" +alpha_mode *: 1", re.IGNORECASE)
_LOG_LINE = re.compile(r"(?:\[[^\]]* @ [^\]]*\] )*\[(\w+)\] (.*)")


def executable() -> str:
    import imageio_ffmpeg

    try:
        found = str(imageio_ffmpeg.get_ffmpeg_exe())
    except RuntimeError:
        raise MdcError("FFmpeg is not found; install it, or set IMAGEIO_FFMPEG_EXE to its path") from None
    return str(Path(found).absolute()) if Path(found).is_file() else found


@contextmanager
def _shielded(wanted: bool) -> Iterator[dict[str, Any]]:
    """Yield the arguments for a child that ignores Ctrl-C and a service manager's stop."""
    if not wanted:
        yield {}
        return
    if sys.platform == "win32":
        yield {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        return
    # A service manager signals every process, whatever its session. A child inherits the blocked signals.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
    try:
        yield {"start_new_session": True}
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Ffmpeg:
    """One run of FFmpeg, with unbuffered pipes. Leaving the `with` block ends it."""

    def __init__(
        self,
        arguments: Sequence[str],
        stdin: int | IO[bytes] = subprocess.DEVNULL,
        folder: Path | None = None,
        program: str | None = None,
    ) -> None:
        """It runs in `folder`, if one is given. `program` is another FFmpeg, from `executable_with`.

        The passwords of any addresses among the arguments are kept out of `log` and `errors`.
        """
        command = [program or executable(), *_LOGGING, *arguments]
        self._addresses = [argument for argument in arguments if is_address(argument)]
        try:
            # One that we feed ends with its input, so that the caller can still finish its file.
            with _shielded(stdin == subprocess.PIPE) as shield:
                self._process = subprocess.Popen(
                    command,
                    bufsize=0,
                    cwd=folder,
                    stdin=stdin,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.PIPE,
                    env=os.environ | {"AV_LOG_FORCE_NOCOLOR": "1"},
                    **shield,
                )
        except OSError as error:
            raise MediaError(f"cannot run FFmpeg at {command[0]}: {error.strerror}") from None
        self.stdin = cast(io.FileIO, self._process.stdin)
        self.stdout = cast(io.FileIO, self._process.stdout)
        self.log: list[str] = []
        """The first lines that it printed; complete once `finish` has returned."""
        self.errors: list[str] = []
        self.picture_changed = False
        self._checks_waited: int | None = None
        self._stalled = False
        self._closed = threading.Event()
        self._log_reader = threading.Thread(target=self._read_log, daemon=True)
        self._log_reader.start()
        threading.Thread(target=self._watch, daemon=True).start()

    @contextmanager
    def watched(self, watch: bool = True) -> Iterator[None]:
        """Kill FFmpeg if the block waits on it for `STALL_SECONDS`."""
        self._checks_waited = 0 if watch else None
        try:
            yield
        finally:
            self._checks_waited = None

    def write(self, content: bytes | memoryview) -> None:
        """Send all of `content` to its standard input."""
        rest = memoryview(content).cast("B")
        with writing_to_pipe():
            while rest:
                rest = rest[self.stdin.write(rest) :]

    @property
    def has_exited(self) -> bool:
        return self._process.poll() is not None

    def finish(self) -> str | None:
        """Wait for FFmpeg to exit. Returns the cause if it failed, else None."""
        status = self._process.wait()
        self._log_reader.join(STALL_SECONDS)
        if self._stalled:
            return f"FFmpeg did nothing for {STALL_SECONDS:g} s and was stopped"
        if status < 0:
            return f"FFmpeg was killed by signal {-status}"
        if status > 0:
            return f"FFmpeg says: {self.errors[0]}" if self.errors else f"FFmpeg ended with status {status}"
        return None

    def kill(self) -> None:
        """End it from another thread, whose reader then finds the end of its output."""
        self._process.kill()

    def close(self) -> None:
        self._closed.set()
        self._process.kill()
        self._process.wait()
        self.stdout.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read_log(self) -> None:
        with io.BufferedReader(cast(io.FileIO, self._process.stderr)) as stream:
            while line := stream.readline(_LINE_BYTES):
                if match := _LOG_LINE.match(line.decode(errors="replace").rstrip()):
                    self._note(*match.groups())

    def _note(self, level: str, message: str) -> None:
        for address in self._addresses:
            message = without_secrets(message, address)
        if level in ("error", "fatal", "panic"):
            # A stream joined between key frames has errors enough to crowd all else out of the log.
            if len(self.errors) >= _KEPT_LINES // 2:
                return
            self.errors.append(message)
        if message.startswith("Reconfiguring filter graph because video parameters changed"):
            self.picture_changed = True
        # Deeply indented lines are the file's own metadata, which may be long and may say anything.
        is_metadata = message.startswith("    ") and not _WEBM_ALPHA.fullmatch(message)
        if len(self.log) < _KEPT_LINES and not is_metadata:
            self.log.append(message)

    def _watch(self) -> None:
        # Count checks rather than read a clock, so that time spent suspended (Ctrl-Z) is not a stall.
        while not self._closed.wait(STALL_SECONDS / _STALL_CHECKS):
            if (waited := self._checks_waited) is None:
                continue
            if waited >= _STALL_CHECKS:
                self._stalled = True
                self._process.kill()
            elif self._checks_waited is not None:
                self._checks_waited = waited + 1


@functools.cache
def has_filter(name: str) -> bool:
    with Ffmpeg(["-h", f"filter={name}"]) as child, child.watched():
        return f"Filter {name}".encode() in child.stdout.readall()


@functools.cache
def _listed(program: str, kind: str) -> list[str]:
    with Ffmpeg([f"-{kind}s"], program=program) as child, child.watched():
        lines = child.stdout.readall().decode(errors="replace").splitlines()
    # A line has a name, after a column of flags in some lists. Aliases are joined by commas.
    return [name for line in lines for word in line.split()[:2] for name in word.split(",")]


def executable_with(kind: Literal["protocol", "device", "demuxer", "encoder"], name: str) -> str:
    """An FFmpeg that has a feature, such as the protocol `srt`: the usual one, or else the system's."""
    for program in (executable(), shutil.which("ffmpeg")):
        if program and name in _listed(program, kind):
            return program
    remedy = {"darwin": "brew install ffmpeg-full", "win32": "winget install Gyan.FFmpeg"}
    raise MediaError(
        f"no FFmpeg here has the {kind} {name}; install one that does "
        f"({remedy.get(sys.platform, 'apt install ffmpeg')}) and put it on the PATH"
    )
