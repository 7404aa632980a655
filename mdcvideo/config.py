"""Reads TOML config files in any common text encoding, and explains common syntax mistakes."""

from __future__ import annotations

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path

from mdcvideo.errors import SettingsError
from mdcvideo.spelling import canonical, parse_path

MAX_CONFIG_BYTES = 1 << 20

# The UTF-32 marks come first, as one of them starts with a UTF-16 mark.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SHOWN_CHARACTERS = 80
_COMMON_MISTAKES = (
    (r"[\u2018\u2019\u201c\u201d\u201e]", "it has curly quotes; use straight ones"),
    (r"[\u00a0\u200b\u202f]", "it has a no-break or zero-width space; use a plain one"),
    (r"=\s*[+-]?[\d.]+,\d", "the number has a comma; write a decimal point, and no thousands mark"),
    (r"=\s*[+-]?\.\d", "a number needs a digit before its point, as in 0.5"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r'"[^"]*\\', "a backslash in double quotes starts an escape; put the text in single quotes"),
    (r"^\s*[\w-]+\s*:", "write key = value, with an equals sign"),
    (r"=\s*(?!(true|false)\b)[\d.]*[^\s\d.\"'\[{#+-]", 'text needs quotes, as in "500k" or "5/3"'),
)


def read_small_file(path: str | os.PathLike[str], what: str, limit: int) -> bytes:
    """Read a whole file of at most `limit` bytes. Error messages call it a `what`, such as "config"."""
    try:
        with Path(parse_path(path, f"the {what}")).open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise SettingsError(f"cannot read the {what} {path}: {error.strerror}") from None
    if len(content) > limit:
        raise SettingsError(f"{path} is over the limit of {limit} bytes for a {what}")
    return content


def read_config(path: str | os.PathLike[str]) -> dict[str, object]:
    """The file's keys and values, with the keys of every table normalised by `canonical`."""
    content = read_small_file(path, "config", MAX_CONFIG_BYTES)
    text = re.sub(r"\r+\n|\r", "\n", _decode(content, path))
    try:
        return _canonical_table(tomllib.loads(text), path)
    except ValueError as error:
        raise SettingsError(_explain(str(error), text, path)) from None
    except RecursionError:
        raise SettingsError(f"{path} nests its tables or lists too deeply") from None


def config_from(keys: Mapping[str, object]) -> dict[str, object]:
    """A dictionary as `read_config` would give it from a file. A key whose value is None is left out."""
    return _canonical_table(_toml_table(keys), "the config")


def _toml_table(keys: Mapping[str, object]) -> dict[str, object]:
    return {str(key): _toml_value(value, key) for key, value in keys.items() if value is not None}


def _toml_value(value: object, key: object) -> object:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return _toml_table(value)
    if isinstance(value, list | tuple | range):
        return [_toml_value(item, key) for item in value]
    if isinstance(value, os.PathLike | Fraction):
        return os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)
    if not isinstance(value, str | int | float):
        raise SettingsError(
            f"{key} is a {type(value).__name__}; a config holds text, numbers, lists and tables"
        )
    return value


def _decode(content: bytes, path: object) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if encoding == "utf-8":
        # Tolerate a legacy code page in lines that are only a comment.
        content = re.sub(rb"(?m)^[ \t]*#[^\r\n]*", _sanitise_comment, content)
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise SettingsError(f"{path}, line {line}: not {encoding.upper()} text; save it as UTF-8") from None


def _sanitise_comment(comment: re.Match[bytes]) -> bytes:
    return comment[0].decode("utf-8", "replace").encode()


def _explain(message: str, text: str, path: object) -> str:
    """The TOML parser's error with its line, reworded as advice if the mistake is a common one."""
    lines = text.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    if not place:
        return f"{path}: {message}"
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1]
    cause = message[0].lower() + message[1 : place.start()]
    if "overwrite" in message:
        cause = "the key is given twice"
    else:
        matches = (advice for pattern, advice in _COMMON_MISTAKES if re.search(pattern, line[:1000]))
        cause = next(matches, cause)
    return f"{path}, line {number}: {cause}: {line.strip()[:_SHOWN_CHARACTERS]}"


def _canonical_table(table: dict[str, object], path: object) -> dict[str, object]:
    spellings: dict[str, str] = {}
    for key in table:
        earlier = spellings.setdefault(canonical(key), key)
        if earlier != key:
            raise SettingsError(f"{path}: {earlier!r} and {key!r} are the same key; keep one")
    return {name: _canonical_value(table[key], path) for name, key in spellings.items()}


def _canonical_value(value: object, path: object) -> object:
    if isinstance(value, dict):
        return _canonical_table(value, path)
    if isinstance(value, list):
        return [_canonical_value(item, path) for item in value]
    return value
