"""Runs a sweep's jobs on a Dask cluster. Clips travel through the scheduler, so no shared disk is needed."""

from __future__ import annotations

import logging
import queue
import warnings
from pathlib import Path
from typing import Any

from mdcvideo.errors import MdcError, MdcWarning, SettingsError
from mdcvideo.lab.sweep.jobs import Failure, Job, Outcome, run_job

CONNECT_SECONDS = 10


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            remedy = 'run pip install ".[cluster]" in the project\'s folder'
            raise MdcError(f"--scheduler needs Dask; {remedy}") from None
        # Dask logs a traceback for each error that it also raises here.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        if not address.strip():
            raise SettingsError("--scheduler is empty; give an address such as tcp://127.0.0.1:8786")
        try:
            self._client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise MdcError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        if not self._client.nthreads():
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting", MdcWarning, stacklevel=2)
        self._address = address
        self._clips: dict[Path, Any] = {}
        self._running: dict[str, Any] = {}
        self._done: queue.SimpleQueue[str] = queue.SimpleQueue()

    def submit(self, key: str, clip: Path, job: Job) -> None:
        if self._client.status != "running":
            raise self._lost()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            if clip not in self._clips:
                # A task, unlike scattered data, outlives the worker that held its result.
                self._clips[clip] = self._client.submit(bytes, clip.read_bytes(), pure=False)
            future = self._client.submit(_run, self._clips[clip], _Opaque(job), pure=False)
        self._running[key] = future
        future.add_done_callback(lambda _: self._done.put(key))

    def next_done(self) -> tuple[str, Outcome]:
        key = self._done.get()
        future = self._running.pop(key)
        try:
            return key, future.result()
        except Exception as error:
            if future.cancelled() or self._client.status != "running":
                raise self._lost() from None
            return key, Failure(f"{type(error).__name__}: {error}")

    def close(self) -> None:
        self._client.close()

    def _lost(self) -> MdcError:
        return MdcError(f"the scheduler at {self._address} is lost; run the sweep again to resume it")


class _Opaque:
    """Keeps Dask from searching a job's tuples for tasks."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _run(clip: bytes, wrapped: _Opaque) -> Outcome:
    return run_job(clip, wrapped.job)
