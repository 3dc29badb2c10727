"""Writes a frame as plain Parquet: one row group, no compression, and NaN or empty text for what is missing.

Text takes over a second for each million doubles, and pandas' own Parquet writer needs Arrow, which not every system packages.
The numbers below are the field identifiers and codes of the format's parquet.thrift, in Thrift's compact protocol.
"""

from __future__ import annotations

import datetime
import struct
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_FLOAT, _DOUBLE, _TEXT = 4, 5, 6
_PLAIN, _RLE, _DICTIONARY = 0, 3, 8
_EXACT_INTEGERS = 2**53

# A Thrift type, and a value's bytes.
_Value = tuple[int, bytes]


def write_parquet(frame: pd.DataFrame, path: Path) -> None:
    """Named levels of the index become columns."""
    columns = [(str(name), frame.index.get_level_values(name).to_series()) for name in frame.index.names if name not in (None, *frame)]
    columns += [(str(name), column) for name, column in frame.items()]
    rows = len(frame)
    schema = [_struct({4: _text("frame"), 5: _i32(len(columns))})]
    chunks = []
    with path.open("wb") as file:
        file.write(b"PAR1")
        for name, column in columns:
            kind, dictionary, values = _encode(column)
            encoding = _i32(_DICTIONARY if dictionary else _PLAIN)
            start = file.tell()
            file.write(dictionary + _page(0, 5, {1: _i32(rows), 2: encoding, 3: _i32(_RLE), 4: _i32(_RLE)}, values))
            size = _i64(file.tell() - start)
            layout = {1: _i32(kind), 2: _list([encoding]), 3: _list([_text(name)]), 4: _i32(0), 5: _i64(rows), 6: size, 7: size}
            layout |= {9: _i64(start + len(dictionary))} | ({11: _i64(start)} if dictionary else {})
            chunks.append(_struct({2: _i64(start), 3: _struct(layout)}))
            schema.append(_struct({1: _i32(kind), 3: _i32(0), 4: _text(name)} | ({6: _i32(0)} if dictionary else {})))
        group = _struct({1: _list(chunks), 2: _i64(file.tell()), 3: _i64(rows)})
        footer = _struct({1: _i32(1), 2: _list(schema), 3: _i64(rows), 4: _list([group])})[1]
        file.write(footer + struct.pack("<I", len(footer)) + b"PAR1")


def _encode(column: pd.Series) -> tuple[int, bytes, bytes]:
    """A column's type, its dictionary page if it is text, and its values."""
    kind = column.dtype.kind
    if kind in "fb" or (kind in "iu" and not (column.astype("float64").abs() >= _EXACT_INTEGERS).any()):
        single = str(column.dtype).lower() == "float32"
        return _FLOAT if single else _DOUBLE, b"", column.to_numpy("<f4" if single else "<f8", na_value=np.nan).tobytes()
    try:
        codes, levels = pd.factorize(column)
    except TypeError:  # Cells that are lists or dictionaries must not stop a model that never reads them.
        codes, levels = pd.factorize(column.astype(str))
    labels = [b"", *(_label(level).encode() for level in levels)]
    dictionary = b"".join(struct.pack("<I", len(label)) + label for label in labels)

    # One bit-packed run, 32 bits wide, is just the integers in groups of eight.
    padded = np.pad(codes + 1, (0, -len(codes) % 8)).astype("<u4")
    values = bytes([32]) + _varint(len(padded) // 8 * 2 + 1) + padded.tobytes()
    return _TEXT, _page(2, 7, {1: _i32(len(labels)), 2: _i32(_PLAIN)}, dictionary), values


def _label(value: Any) -> str:
    if isinstance(value, pd.Period) and value.freqstr[0] not in "AYQM":
        value = value.start_time
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    return str(int(value) if isinstance(value, (bool, np.bool_)) else value)


def _page(kind: int, field: int, header: dict[int, _Value], body: bytes) -> bytes:
    return _struct({1: _i32(kind), 2: _i32(len(body)), 3: _i32(len(body)), field: _struct(header)})[1] + body


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + _varint(number // 128)


def _i32(number: int) -> _Value:
    return 5, _varint(2 * number)


def _i64(number: int) -> _Value:
    return 6, _varint(2 * number)


def _text(text: str) -> _Value:
    return 8, _varint(len(text.encode())) + text.encode()


def _list(items: list[_Value]) -> _Value:
    return 9, bytes([240 + (items[0][0] if items else 12)]) + _varint(len(items)) + b"".join(body for _, body in items)


def _struct(fields: dict[int, _Value]) -> _Value:
    return 12, b"".join(bytes([kind]) + _varint(2 * field) + body for field, (kind, body) in fields.items()) + b"\0"
