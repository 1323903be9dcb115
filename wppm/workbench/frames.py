"""Messages between the workers, the server and the page, which reads them in page/api.js.

A frame is a header, JSON and then float32 arrays. In the JSON an array stands as {"$f32": [first, count]}.
"""

import json
import math
import struct
from enum import IntEnum
from typing import Any

HEADER = struct.Struct("<III")
"""The kind, the bytes of JSON, and the bytes of arrays."""
FOREIGN = "the request is not one that the page makes. Reload the page."


class Kind(IntEnum):
    PROGRESS = 0
    PARTIAL = 1
    """Something to show while the task goes on."""
    DONE = 2
    ERROR = 3
    CANCELLED = 4
    TASK = 5
    CANCEL = 6


LAST = (Kind.DONE, Kind.ERROR, Kind.CANCELLED)


def pack(kind: Kind, content: Any = None) -> bytes:
    arrays = bytearray()

    def stand_in(value: Any) -> Any:
        if not value.ndim:
            number = value.item()
            return number if math.isfinite(number) else None
        first = len(arrays) // 4
        arrays.extend(value.astype("<f4").tobytes())
        return {"$f32": [first, value.size]}

    try:
        text = json.dumps(content, default=stand_in, allow_nan=False)
    except ValueError:  # JSON has no NaN, and TOML has.
        arrays.clear()
        text = json.dumps(json.loads(json.dumps(content, default=stand_in), parse_constant=lambda _: None))
    return HEADER.pack(kind, len(text), len(arrays)) + text.encode() + arrays
