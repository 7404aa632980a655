"""A pool for input that may be live, where reading ahead would hold back finished results."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator

from mdcvideo.jit.pool import Pool, Result, Task

_AHEAD_A_THREAD = 4


class PromptPool(Pool):
    """Starts tasks ahead of the results only while `is_ahead` says that their input is there."""

    def __init__(self, threads: int | None, is_ahead: Callable[[], bool]) -> None:
        super().__init__(threads)
        self._is_ahead = is_ahead

    def results(self, tasks: Iterable[Task[Result]], depth: int = 0) -> Iterator[Result]:
        waiting, depth = deque[Task[Result]](), depth or _AHEAD_A_THREAD * len(self._workers)
        for task in tasks:
            waiting.append(task)
            while waiting and (len(waiting) > depth or not self._is_ahead()):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
