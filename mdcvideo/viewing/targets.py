"""The addresses of `--forward`: checking them, how FFmpeg sends to each kind, and the SDP file of RTP."""

from __future__ import annotations

import contextlib
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from mdcvideo.errors import MdcWarning, OutputError, SettingsError
from mdcvideo.media.addresses import masked
from mdcvideo.media.ffmpeg import executable_with
from mdcvideo.media.output import output_file

_PAYLOAD_TYPE = 96
_LISTEN_MICROSECONDS = 10_000_000
"""FFmpeg listens this long and is started again, so that one whose receiver was killed frees its port."""
# Seven TS packets fill a datagram. A PES packet that states its length can be passed on without the next.
_MPEG_TS = ("-f", "mpegts", "-pkt_size", "1316", "-muxdelay", "0", "-omit_video_pes_length", "0")
_MUXERS = {
    "rtp": ("-f", "rtp", "-pkt_size", "1200", "-payload_type", str(_PAYLOAD_TYPE), "-rtpflags", "skip_rtcp"),
    "udp": _MPEG_TS,
    "srt": (*_MPEG_TS, "-listen_timeout", str(_LISTEN_MICROSECONDS)),
}
_HOST = re.compile(r"[\w.:%-]+")


@dataclass(frozen=True, repr=False)
class Target:
    url: str
    """It may hold a password, so messages take `str` of the target."""
    protocol: str
    host: str
    port: int
    listens: bool
    """Whether the player connects to us, as SRT allows."""
    program: str
    """An FFmpeg that has the protocol."""

    @classmethod
    def parse(cls, url: str) -> Target:
        with contextlib.suppress(ValueError):
            parts = urlsplit(url := str(url))
            protocol, host, port = url.partition("://")[0], parts.hostname or "", parts.port
            if protocol in _MUXERS and _HOST.fullmatch(host) and port and url.isprintable():
                listens = protocol == "srt" and parse_qs(parts.query).get("mode") == ["listener"]
                return cls(url, protocol, host, port, listens, executable_with("protocol", protocol))
        raise SettingsError(
            f"--forward {masked(url)} must be rtp://HOST:PORT, udp://HOST:PORT or srt://HOST:PORT, "
            "with a port from 1 to 65535"
        )

    def __str__(self) -> str:
        return masked(self.url)

    @property
    def carries_sound(self) -> bool:
        """RTP would need a second port, and an SDP file written before it is known that there is sound."""
        return self.protocol != "rtp"

    @property
    def muxer_arguments(self) -> list[str]:
        return [*_MUXERS[self.protocol], "-flush_packets", "1", self.url]

    @property
    def sdp(self) -> bytes:
        """The session description (RFC 8866, RFC 6184). The picture's size comes with each key frame."""
        address = f"IN IP{6 if ':' in self.host else 4} {self.host}"
        lines = (
            *("v=0", f"o=- 0 0 {address}", "s=mdc", f"c={address}", "t=0 0"),
            f"m=video {self.port} RTP/AVP {_PAYLOAD_TYPE}",
            f"a=rtpmap:{_PAYLOAD_TYPE} H264/90000",
            f"a=fmtp:{_PAYLOAD_TYPE} packetization-mode=1",
        )
        return "".join(f"{line}\r\n" for line in lines).encode()


def write_sdp(target: Target, overwrite: bool) -> Path | None:
    """Write HOST-PORT.sdp in the working folder, unless an earlier run has left the same file."""
    path = Path(f"{re.sub('[:%]', '_', target.host)}-{target.port}.sdp")
    with contextlib.suppress(OSError):
        if path.is_file() and path.read_bytes() == target.sdp:
            return path
    try:
        with output_file(path, overwrite=overwrite) as file:
            file.write(target.sdp)
    except OutputError as error:
        if os.path.lexists(path):
            raise
        # A service often runs in a read-only folder, and QGroundControl needs no SDP.
        warnings.warn(f"{error}; forwarding without it", MdcWarning, stacklevel=2)
        return None
    return path
