"""What a sweep scores for a frame that "cannot be reconstructed" (Petrisor 2009, section 2.8.3.2)."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator

from mdcvideo.channel.loss import Channel
from mdcvideo.channel.repacking import Subbands, lost_frames
from mdcvideo.errors import SettingsError
from mdcvideo.lab.peers.playout import grey_frame
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.schemes.options import one_of
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

CONCEALED, FROZEN, GREY = "concealed", "frozen", "grey"


def parse_lost_frames(value: object, channel: Channel) -> str:
    if value is None:
        return CONCEALED
    if not isinstance(channel.packets, Subbands):
        raise SettingsError(f'lost-frames needs packets = "{Subbands.name}", which loses whole GOPs')
    return str(one_of(CONCEALED, FROZEN, GREY, aliases={"gray": GREY}).parse(value, "lost-frames"))


class _Unconcealed(Clip):
    """The `lost` frames are grey, or repeat the frame before. Frame 0, with none before, is as decoded."""

    rereadable = seekable = True

    def __init__(self, decoded: Clip, lost: Container[int], way: str) -> None:
        self._decoded, self._lost, self._way = decoded, lost, way
        self.name, self.format, self.frame_count = decoded.name, decoded.format, decoded.frame_count

    def frame_at(self, index: int) -> Frame:
        if index in self._lost and self._way == GREY:
            return grey_frame(self.format)
        while index and index in self._lost:
            index -= 1
        return self._decoded.frame_at(index)

    def __iter__(self) -> Iterator[Frame]:
        return map(self.frame_at, range(self.frame_count or 0))


def as_scored(decoded: Clip, header: bytes, arrived: Iterable[Packet], way: str) -> Clip:
    if way == CONCEALED:
        return decoded
    return _Unconcealed(decoded, lost_frames(Header.parse(header), arrived, decoded.frame_count or 0), way)
