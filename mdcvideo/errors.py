"""What can go wrong. Each message names the file, the value and the remedy."""


class MdcError(Exception):
    """The work failed, for a reason that the message gives."""


class SettingsError(MdcError):
    """A flag, setting or config key is unknown, out of range, or at odds with another."""


class MediaError(MdcError):
    """A video or picture cannot be read."""


class StreamError(MdcError):
    """Descriptions cannot be decoded."""


class OutputError(MdcError):
    """An output cannot be written, or would overwrite a file."""


class MdcWarning(UserWarning):
    """The work went on, but something was assumed, left out or concealed."""
