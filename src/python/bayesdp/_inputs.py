"""Turns models, frames and named arguments into a command line."""

from __future__ import annotations

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Union

import pandas as pd

from ._parquet import write_parquet
from ._tool import run_tool

Source = Union[str, "os.PathLike[str]"]


def call(command: str, sources: Sequence[Source], options: Mapping[str, Any]) -> dict[str, Any]:
    """Runs a command on models or runs. TOML text and a frame are files only while it runs."""
    with contextlib.ExitStack() as stack:
        paths = [_model_file(str(source), stack) if _is_toml(source) else os.path.abspath(source) for source in sources]
        texts = [path for path, source in zip(paths, sources) if _is_toml(source)]
        frame, file = options.get("data"), ""
        if isinstance(frame, pd.DataFrame):
            file = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "frame.parquet")
            write_parquet(frame, Path(file))
            options = {**options, "data": file}

        def translate(message: str) -> str:
            for path in texts:
                message = message.replace(path, "model")
            return _name_rows(message, file, frame) if file and file in message else message

        result = run_tool([command, *paths, *_flags(options)], translate)
    return result


def _is_toml(source: Source) -> bool:
    return isinstance(source, str) and ("\n" in source or "=" in source) and not os.path.exists(source)


def _model_file(text: str, stack: contextlib.ExitStack) -> str:
    """A model's paths are relative to its file, so it goes in the working folder if it can."""
    handle, path = tempfile.mkstemp(".toml", ".model-", os.getcwd() if os.access(".", os.W_OK) else None)
    stack.callback(os.remove, path)
    with open(handle, "w", encoding="utf-8", newline="") as file:
        file.write(text)
    return path


def _name_rows(message: str, file: str, frame: pd.DataFrame) -> str:
    """The tool counts a Parquet file's rows from 1."""
    def label(number: re.Match[str]) -> str:
        return str(frame.index[int(number[0]) - 1]) if 0 < int(number[0]) <= len(frame) else number[0]

    message = re.sub(re.escape(file) + r":(?=\d)", "data, line ", message).replace(file, "data")
    return re.sub(r"\bline(s? \d+((, | and | to )\d+)*)", lambda lines: "row" + re.sub(r"\d+", label, lines[1]), message)


def _flags(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        flag = "--" + name.rstrip("_").replace("_", "-")
        if isinstance(value, (Mapping, pd.Series)):
            yield from (f"{flag}={key}={entry}" for key, entry in value.items())
        elif pd.api.types.is_bool(value):
            yield from [flag] if value else []
        elif pd.api.types.is_list_like(value):
            yield from (f"{flag}={entry}" for entry in value)
        elif value is not None:
            yield f"{flag}={os.fspath(value) if isinstance(value, os.PathLike) else value}"
