"""Plug-ins: the schemes and temporal filters that other installed packages offer through entry points.

Only names that an installed package has declared are ever imported, so a stream cannot choose code to run.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, TypeVar

from mdcvideo.errors import SettingsError
from mdcvideo.spelling import canonical

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

SCHEME_GROUP, FILTER_GROUP = "mdcvideo.schemes", "mdcvideo.filters"
Plugin = TypeVar("Plugin")


@functools.cache
def offered(group: str) -> dict[str, list[EntryPoint]]:
    """A group's entry points by name. Finding them takes as long as coding a few frames, so ask late."""
    from importlib.metadata import entry_points

    found: dict[str, list[EntryPoint]] = {}
    for each in entry_points(group=group):
        found.setdefault(canonical(each.name), []).append(each)
    return dict(sorted(found.items()))


def load(group: str, name: str, kind: type[Plugin]) -> Plugin:
    """The plug-in of a name that is `offered`."""
    first, *others = offered(group)[name]
    if others:
        raise SettingsError(f"both {first.value} and {others[0].value} offer {name}; uninstall one")
    try:
        plugin = first.load()
    except Exception as error:
        raise SettingsError(f"the plug-in {name} ({first.value}) cannot be loaded: {error!r}") from error
    if not isinstance(plugin, kind) or getattr(plugin, "name", None) != name:
        raise SettingsError(f"the plug-in {first.value} must be a {kind.__name__} whose name is {name!r}")
    return plugin
