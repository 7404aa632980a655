"""The package's exceptions and its warning. Each message names the file, the value and the remedy."""


class MdcError(Exception):
    """The base class of all errors that the package raises."""


class SettingsError(MdcError):
    """A flag, setting or config key is unknown, out of range, or in conflict with another."""


class MediaError(MdcError):
    """A video or picture cannot be read."""


class StreamError(MdcError):
    """Descriptions cannot be decoded."""


class OutputError(MdcError):
    """An output cannot be written, or would overwrite a file."""


class MdcWarning(UserWarning):
    """The work continued, but something was assumed, left out or concealed."""


class ConcealmentWarning(MdcWarning):
    """Packets are missing, and the decoder conceals what they held."""
