"""The header of messages between processes, and the encoding of the relay's payloads.

A payload is JSON, followed by the raw bytes of any images and clouds.
"""

from __future__ import annotations

import json
import struct
from typing import Any, Callable

HEADER = struct.Struct("<4sI")
_SIZE = struct.Struct("<I")


def packed(content: Any) -> list[Any]:
    """Encode `content` as the parts of a payload. Whatever JSON cannot hold must be a contiguous buffer."""
    buffers: list[memoryview] = []

    def set_aside(value: Any) -> dict[str, list[int]]:
        first = sum(buffer.nbytes for buffer in buffers)
        buffers.append(memoryview(value))
        return {"$bytes": [first, first + buffers[-1].nbytes]}

    text = json.dumps(content, default=set_aside).encode()
    return [_SIZE.pack(len(text)), text, *buffers]


def unpacked(payload: bytes, mapping: Callable[..., Any] = dict) -> Any:
    """Decode `payload`. Each JSON object is made by calling `mapping` with its fields as keywords."""
    end = _SIZE.size + _SIZE.unpack_from(payload)[0]

    def restored(fields: dict[str, Any]) -> Any:
        span = fields.get("$bytes")
        return payload[end + span[0] : end + span[1]] if span else mapping(**fields)

    return json.loads(payload[_SIZE.size : end], object_hook=restored)
