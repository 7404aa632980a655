"""Runs a sweep's jobs in local worker processes, so that a crash costs only one job."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
from collections import deque
from multiprocessing.connection import Connection, Pipe, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Protocol

from loky.backend import get_context

from mdcvideo.lab.scratch import SCRATCH_PARENT
from mdcvideo.lab.sweep.jobs import Failure, Job, Outcome, run_job

_GRACE_SECONDS = 2


class Workers(Protocol):
    def submit(self, key: str, clip: Path, job: Job) -> None: ...

    def next_done(self) -> tuple[str, Outcome]:
        """Wait for any job that was submitted."""

    def close(self) -> None:
        """Abandon the remaining jobs."""


def _serve(connection: Connection) -> None:
    # Ctrl-C reaches the whole process group; only the parent handles it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with contextlib.suppress(EOFError, OSError):
        while True:
            clip, job = connection.recv()
            # Beside the clip, where the next sweep removes what a killed process has left.
            SCRATCH_PARENT.set(clip.parent)
            connection.send(run_job(clip, job))


class LocalWorkers:
    def __init__(self, count: int) -> None:
        self._count = count
        self._waiting: deque[tuple[str, Path, Job]] = deque()
        self._processes: dict[Connection, BaseProcess] = {}
        self._busy: dict[Connection, str] = {}

    def submit(self, key: str, clip: Path, job: Job) -> None:
        # Measurements go first, so that few encodes wait in memory.
        (self._waiting.appendleft if job.condition else self._waiting.append)((key, clip, job))

    def next_done(self) -> tuple[str, Outcome]:
        while self._waiting and len(self._busy) < self._count:
            idle = (each for each in self._processes if each not in self._busy)
            connection = next(idle, None) or self._start()
            self._busy[connection], *arguments = self._waiting.popleft()
            # A dead worker is detected below, by the end of its pipe.
            with contextlib.suppress(OSError):
                connection.send(arguments)
        ready = wait(list(self._busy))
        connection = next(each for each in self._busy if each in ready)
        key = self._busy.pop(connection)
        try:
            return key, connection.recv()
        except (EOFError, OSError):
            status = self._stop(connection)
            cause = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            return key, Failure(f"its process {cause}")

    def close(self) -> None:
        for process in self._processes.values():
            process.terminate()
        for connection in list(self._processes):
            self._stop(connection)

    def _start(self) -> Connection:
        # A fork would inherit locks held by threads that the child does not have, and the standard
        # library's spawn would run the caller's script again.
        context = get_context("loky")
        ours, theirs = Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        process.start()
        theirs.close()
        self._processes[ours] = process
        return ours

    def _stop(self, connection: Connection) -> int:
        process = self._processes.pop(connection)
        connection.close()
        process.join(_GRACE_SECONDS)
        if process.is_alive() and process.pid:
            os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        process.join()
        return process.exitcode or 0
