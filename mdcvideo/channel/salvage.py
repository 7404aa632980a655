"""What a receiver keeps of a packet that fails its CRC, knowing only which codewords could not be decoded."""

from __future__ import annotations

from mdcvideo.stream.bits import Malformed, read_varint, varints
from mdcvideo.stream.chunks import Chunk, payload_of, unpack
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.packet import Packet, parse_unchecked

_FAILED = b"\1"


def salvaged(data: bytes, failed: bytes) -> Packet | None:
    """A damaged packet with the usable part of `data`, if any. `failed` is 1 for each byte in doubt.

    If no byte is in doubt, a codeword was miscorrected or had no parity, and the error may be anywhere.
    """
    if _FAILED not in failed:
        return None
    try:
        packet, start = parse_unchecked(data)
        if _FAILED in failed[:start]:
            return None
        failed = failed[start : start + len(packet.payload)]
        if packet.layered:
            return _cut_row(packet, _sound_length(failed))
        return _cut_chunks(packet, failed) if packet.has_chunks else None
    except Malformed:
        return None


def _sound_length(failed: bytes) -> int:
    return len(failed.partition(_FAILED)[0])


def _cut_row(packet: Packet, length: int) -> Packet | None:
    """The start of a row of MD-FEC, which holds its share of the first layers."""
    kept = packet.payload[:length]
    if not packet.damaged:
        kept = varints(len(packet.payload)) + kept
    return packet._replace(payload=kept, damaged=True) if read_varint(kept, 0)[1] < len(kept) else None


def _cut_chunks(packet: Packet, failed: bytes) -> Packet | None:
    """Each chunk up to its first failed codeword. The chunk table says where the next one starts."""
    chunks, kept = unpack(packet.payload), list[Chunk]()
    at = len(payload_of(chunks)) - sum(len(chunk.data) for chunk in chunks)
    if _FAILED in failed[:at]:
        return None
    for chunk in chunks:
        length = _sound_length(failed[at : at + len(chunk.data)])
        at += len(chunk.data)
        # A miscorrected header would ruin the whole stream, so only a CRC may vouch for one.
        if length and chunk.codestream >= FIRST_CODESTREAM:
            kept.append(chunk._replace(data=chunk.data[:length]))
    # It is no longer the symbol that its block's parity was made from.
    return packet._replace(payload=payload_of(kept), symbol=None, damaged=True) if kept else None
