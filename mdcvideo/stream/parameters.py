"""A scheme's parameters in the stream header: declared once by name, for both writing and reading."""

from __future__ import annotations

import dataclasses
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from mdcvideo.errors import StreamError
from mdcvideo.stream.header import Header
from mdcvideo.stream.revisions import LATEST_REVISION

NO_YES = (False, True)


def parameter(
    values: Sequence[Any], since: int = 0, count: Callable[[Mapping[str, Any]], int] | None = None
) -> Any:
    """A field of `Parameters`. The header holds the index of its value among `values`.

    `since` is the revision that added it; in an older stream it has the first value. With `count`, which
    is given the fields before it by name, it is a tuple of that many values.
    """
    metadata = {"values": values, "since": since, "count": count}
    return dataclasses.field(default=() if count else values[0], metadata=metadata)


def revision_parameter() -> Any:
    """The field `revision`. A header of revision 0 ends before it."""
    metadata = {"values": range(LATEST_REVISION + 1), "since": 1, "count": None}
    return dataclasses.field(default=LATEST_REVISION, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """A subclass declares each of its fields with `parameter`, in the header's order."""

    def packed(self) -> tuple[int, ...]:
        """The numbers for `Header.parameters`."""
        numbers: list[int] = []
        for field in dataclasses.fields(self):
            if field.metadata["since"] <= getattr(self, "revision", LATEST_REVISION):
                value = getattr(self, field.name)
                numbers += map(field.metadata["values"].index, value if field.metadata["count"] else [value])
        return tuple(numbers)

    @classmethod
    def of(cls, header: Header) -> Self:
        """Raises StreamError unless the header has exactly the fields of its revision, each in range."""
        numbers, found = deque(header.parameters), dict[str, Any]()
        invalid = StreamError(
            f"the stream's header has settings {list(header.parameters)}, invalid for its scheme"
        )

        def read(name: str, values: Sequence[Any]) -> Any:
            if not numbers:
                raise invalid
            if (number := numbers.popleft()) < len(values):
                return values[number]
            if name == "revision":
                known = f"this mdc reads up to revision {LATEST_REVISION}"
                raise StreamError(f"the stream is of revision {number}, and {known}; upgrade it")
            raise invalid

        for field in dataclasses.fields(cls):
            values, since, count = (field.metadata[key] for key in ("values", "since", "count"))
            # A header that states no revision is of revision 0 if it ends here.
            if since > found.get("revision", since if numbers else 0):
                found[field.name] = () if count else values[0]
            elif count:
                found[field.name] = tuple(read(field.name, values) for _ in range(count(found)))
            else:
                found[field.name] = read(field.name, values)
        if numbers:
            raise invalid
        return cls(**found)
