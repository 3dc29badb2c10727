"""Finds the tool, and runs it."""

from __future__ import annotations

import functools
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, Callable

VERSION = "0.2.0"

_BAD_INPUT = 2
_PROGRESS = re.compile(r"(\.\.\.|: [\d,]+ of [\d,]+(, about .* left)?)$|^Note: ")
_WARNING = "Warning: "
_ADVICE = "Install a bayesdp wheel that has the tool inside, or install the tool and set BAYES to its path: see docs/install.md in Bayes."


class BayesError(RuntimeError):
    """The tool is missing, or failed."""


class InputError(BayesError, ValueError):
    """The tool refused the model, the data or an option."""


class BayesWarning(UserWarning):
    """A reason to doubt a result."""


def find_tool() -> str:
    """The tool's path: from ``BAYES``, or else the bundled copy, or else ``bayes`` on the ``PATH``."""
    named = os.environ.get("BAYES")
    path = shutil.which(named) if named else shutil.which("Bayes.Cli", path=Path(__file__).parent / "tool") or shutil.which("bayes")
    if path is None:
        raise BayesError(f"BAYES is {named!r}, which is not a program." if named else f"The Bayes tool was not found. {_ADVICE}")
    _check_version(path)
    return path


@functools.lru_cache(maxsize=None)
def _check_version(path: str) -> None:
    """A later tool will do, since every release keeps the commands and JSON of those before it."""
    answer = subprocess.run([path, "--version"], stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", errors="replace")
    found = re.match(r"(\d+)\.(\d+)\.(\d+)", answer.stdout)
    if found is None or tuple(map(int, found.groups())) < tuple(map(int, VERSION.split("."))):
        raise BayesError(f"bayesdp needs Bayes {VERSION} or later, and {path} says {(answer.stdout or answer.stderr).strip()!r}. {_ADVICE}")


def run_tool(arguments: list[str], translate: Callable[[str], str]) -> dict[str, Any]:
    """Returns a command's JSON. ``translate`` rewrites a message in terms of the caller's own inputs."""
    with tempfile.TemporaryFile() as output:
        lines, status = _follow([find_tool(), *arguments, "--json"], output.fileno(), translate)
        output.seek(0)
        result: dict[str, Any] = json.load(output) if status == 0 else {}
    doubts = [line.removeprefix(_WARNING) for line in lines if line.startswith(_WARNING)]
    others = [line for line in lines if not line.startswith(_WARNING)]
    for doubt in dict.fromkeys([*doubts, *map(translate, result.get("warnings", []))]):
        warnings.warn(doubt, BayesWarning, stacklevel=4)
    if status != 0:
        raise (InputError if status == _BAD_INPUT else BayesError)("\n".join(others or doubts) or f"Bayes ended with status {status}.")
    for line in others:
        print(line, file=sys.stderr)
    return result


def _follow(command: list[str], output: int, translate: Callable[[str], str]) -> tuple[list[str], int]:
    """Shows progress as it comes, and returns the other lines of standard error with the exit status."""
    lines = []

    # Apart from our process group the tool hears of an interrupt once, from us, and not from the terminal too.
    process = subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE, encoding="utf-8", errors="replace", start_new_session=True
    )
    with process:
        try:
            for text in process.stderr or []:
                line = translate(text.rstrip())
                if _PROGRESS.search(line):
                    print(line, file=sys.stderr, flush=True)
                elif line:
                    lines.append(line)
            return lines, process.wait()
        except BaseException:
            # The tool writes a checkpoint, and says how to resume. A second interrupt kills it.
            try:
                process.terminate()
                print(translate(process.communicate()[1]), end="", file=sys.stderr)
            finally:
                process.kill()
                process.wait()
            raise
