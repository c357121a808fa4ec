"""R's serialisation format, version 2 ("R Internals", section 1.8), for the few types that hold tables."""

import struct
from typing import Any, NamedTuple

import numpy as np

NA_INTEGER = -(2**31)


class R(NamedTuple):
    """An array or a list of objects, with attributes."""

    value: Any
    attributes: dict


def _integers(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def _string(text):
    return _integers(9 | 8 << 12, len(text.encode())) + text.encode()


def _pairs(named):
    cells = (_integers(2 | 1 << 10, 1) + _string(name) + _item(value) for name, value in named.items())
    return b"".join(cells) + _item(None)


def _item(thing):
    if thing is None:
        return _integers(254)
    value, attributes = thing if isinstance(thing, R) else (thing, {})
    if isinstance(value, list):
        kind, length, body = 19, len(value), b"".join(map(_item, value))
    elif (array := np.atleast_1d(value).ravel("F")).dtype.kind in "UO":
        kind, length, body = 16, len(array), b"".join(map(_string, array))
    else:
        kind, length = 14 if array.dtype.kind == "f" else 13, len(array)
        body = array.astype(">f8" if kind == 14 else ">i4").tobytes()
    flags = kind | ("class" in attributes) << 8 | bool(attributes) << 9
    return _integers(flags, length) + body + (_pairs(attributes) if attributes else b"")


_START = b"X\n" + _integers(2, 0x40301, 0x20300)


def rds(thing):
    return _START + _item(thing)


def rda(**things):
    return b"RDX2\n" + _START + _pairs(things)


def data_frame(rows, classes=("data.frame",), **columns):
    return R(list(columns.values()), {"names": tuple(columns), "class": classes, "row.names": (NA_INTEGER, -rows)})


def matrix(frame, row_names=None, **attributes):
    return R(frame.to_numpy(), {"dim": frame.shape, "dimnames": [row_names, tuple(frame.columns)], **attributes})
