"""A thread pool that runs each task once its inputs are ready. Oldest run first, to free memory soonest."""

from __future__ import annotations

import heapq
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, Self, TypeVar, cast

from mdcvideo.jit.cpus import usable_cpus
from mdcvideo.spelling import parse_whole

Result = TypeVar("Result")
Item = TypeVar("Item")

MAX_THREADS = 256
_BACKLOG = 32
_AHEAD_PER_THREAD = 4
_DEFAULT_THREADS = 16  # beyond this the GIL limits the speed, and more threads only take more memory


class Task(Generic[Result]):
    """A future: the result of a call that may not have run yet."""

    __slots__ = ("_call", "_dependants", "_done", "_error", "_pending", "_sequence", "_value")

    def __init__(self, function: Callable[..., Result], arguments: tuple[Any, ...]) -> None:
        self._call: tuple[Callable[..., Result], tuple[Any, ...]] | None = function, arguments
        self._dependants: list[Task[Any]] | None = []
        self._pending = self._sequence = 0
        self._value: Result | None = None
        self._error: BaseException | None = None
        self._done = threading.Lock()
        self._done.acquire()

    def result(self) -> Result:
        if self._dependants is not None:
            with self._done:
                pass
        if self._error:
            raise self._error
        return cast(Result, self._value)

    def _run(self) -> None:
        assert self._call
        (function, arguments), self._call = self._call, None
        self._error = next((each._error for each in arguments if type(each) is Task and each._error), None)
        if self._error:
            return
        try:
            self._value = function(*[each._value if type(each) is Task else each for each in arguments])
        except BaseException as error:
            self._error = error


class Pool:
    """Runs tasks on `threads` threads. With one, `submit` runs each task at once in the caller's thread."""

    def __init__(self, threads: int | None = None, is_ahead: Callable[[], bool] = lambda: True) -> None:
        """For live input, `is_ahead` says whether more input is available without blocking."""
        self._is_ahead = is_ahead
        wanted = min(usable_cpus(), _DEFAULT_THREADS) if threads is None else threads
        self.threads = parse_whole(wanted, "--threads", 1, MAX_THREADS)
        self._ready: list[tuple[int, Task[Any]]] = []
        self._tickets: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._recent: deque[threading.Lock] = deque()
        self._submitted = 0
        self._lock = threading.Lock()
        self._closed = False
        count = self.threads if self.threads > 1 else 0
        self._workers = [threading.Thread(target=self._work, daemon=True) for _ in range(count)]
        for worker in self._workers:
            worker.start()

    def submit(self, function: Callable[..., Result], *arguments: Any) -> Task[Result]:
        """Call `function`, with each argument that is a task replaced by its result."""
        task = Task(function, arguments)
        if not self._workers:
            task._run()
            task._dependants = None
            return task
        self._throttle(task)
        with self._lock:
            task._sequence = self._submitted = self._submitted + 1
            for argument in arguments:
                if type(argument) is Task and argument._dependants is not None:
                    argument._dependants.append(task)
                    task._pending += 1
            if not task._pending:
                self._make_ready(task)
        return task

    def each(self, function: Callable[..., Result], *columns: Iterable[Any]) -> tuple[Result, ...]:
        """Call `function` on each row of the columns at once, and wait. A task must not call this."""
        rows = zip(*columns, strict=True)
        if not self._workers:
            return tuple([function(*row) for row in rows])
        return tuple([task.result() for task in [self.submit(function, *row) for row in rows]])

    def results(self, tasks: Iterable[Task[Result]]) -> Iterator[Result]:
        """The tasks' results in order, with enough started ahead to keep the threads busy."""
        waiting = deque[Task[Result]]()
        depth = _AHEAD_PER_THREAD * len(self._workers)
        for task in tasks:
            waiting.append(task)
            while waiting and (len(waiting) > depth or not self._is_ahead()):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()

    def _throttle(self, task: Task[Any]) -> None:
        """Block the caller while too many of the tasks that it submitted are unfinished."""
        self._recent.append(task._done)
        if len(self._recent) > _BACKLOG * self.threads:
            for _ in range(_BACKLOG):
                done = self._recent.popleft()
            with done:
                pass

    def _make_ready(self, task: Task[Any]) -> None:
        heapq.heappush(self._ready, (task._sequence, task))
        self._tickets.put(None)

    def _work(self) -> None:
        while self._tickets.get() is None and not self._closed:
            with self._lock:
                task = heapq.heappop(self._ready)[1]
            task._run()
            with self._lock:
                dependants, task._dependants = task._dependants or [], None
                for dependant in dependants:
                    dependant._pending -= 1
                    if not dependant._pending:
                        self._make_ready(dependant)
            task._done.release()
            del task, dependants

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        for _worker in self._workers:
            self._tickets.put(None)
        for worker in self._workers:
            worker.join()


SERIAL = Pool(1)
"""A pool with no threads of its own, which anyone may share."""


def ahead(items: Iterable[Item], count: int) -> Iterator[Item]:
    """Yield the items, reading `count` items ahead of the one yielded."""
    waiting: deque[Item] = deque()
    for item in items:
        waiting.append(item)
        if len(waiting) > count:
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()
