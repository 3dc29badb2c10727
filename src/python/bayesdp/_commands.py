"""A function for each command but ``sample``. Wherever a run is wanted, its folder will do."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ._inputs import Source, call
from ._tool import run_tool

_ARMS = ("baseline", "policy", "effect")


def table(records: Mapping[Any, Any], levels: list[str], document: dict[str, Any]) -> pd.DataFrame:
    """A row for each record, with its single values as columns. A null is NaN."""
    rows = [
        {key: float("nan") if value is None else value for key, value in record.items() if not isinstance(value, (list, dict))}
        for record in records.values()
    ]
    index = pd.Index(list(records), name=levels[0]) if len(levels) == 1 else pd.MultiIndex.from_tuples(list(records), names=levels)
    frame = pd.DataFrame(rows, index=index)
    frame.attrs["json"] = document
    return frame


def read_csv(path: Source, **options: Any) -> pd.DataFrame:
    """One of the tool's files, to the last bit, and without the quote that guards its text from spreadsheets."""
    frame = pd.read_csv(path, float_precision="round_trip", keep_default_na=False, na_values=["", "NaN", "nan"], **options)
    guard = r"^'(?=[=+@-])"
    frame.columns = frame.columns.str.replace(guard, "", regex=True)
    return frame.replace(guard, "", regex=True)


def new(name: str | None = None, folder: Source | None = None, **options: Any) -> dict[str, Any]:
    """Copies an example into a folder, or lists the examples. With ``data``, a file, it writes a first model for that panel."""
    if name is None:
        return call("new", [] if folder is None else [folder], options)
    return run_tool(["new", name, os.path.abspath(name if folder is None else folder)], str)


def check(model: Source, data: Any = None, **options: Any) -> dict[str, Any]:
    """The model's sizes, the time of a solve, and what looks wrong."""
    return call("check", [model], {"data": data, **options})


def solve(model: Source, data: Any = None, **options: Any) -> pd.DataFrame:
    """Emax, choice probabilities and mean controls by state."""
    result = call("solve", [model], {"data": data, **options})
    frame = pd.DataFrame(result.pop("states"))
    frame.attrs["json"] = result
    return frame


def loglik(model: Source, data: Any = None, **options: Any) -> dict[str, Any]:
    """The ``loglik``, and with ``gradient=True`` its ``gradient``."""
    return call("loglik", [model], {"data": data, **options})


def optimize(model: Source, data: Any = None, **options: Any) -> pd.DataFrame:
    """The posterior mode, or with ``mle=True`` the maximum of the likelihood, with standard errors."""
    result = call("optimize", [model], {"data": data, **options})
    return table(result["parameters"], ["parameter"], result)


def summary(*runs: Source, **options: Any) -> pd.DataFrame:
    """The summary of a run, or of chain files from any program."""
    result = call("summary", runs, options)
    return table(result["parameters"], ["parameter"], result)


def audit(run: Source, **options: Any) -> dict[str, Any]:
    """Holds a run against exact solves of the whole model."""
    return call("audit", [run], options)


def evidence(run: Source, **options: Any) -> dict[str, Any]:
    """The ``log_marginal_likelihood``, and its ``se``."""
    return call("evidence", [run], options)


def report(run: Source, **options: Any) -> Path:
    """Writes the report again, and returns its path."""
    return Path(call("report", [run], options)["report"])


def moments(source: Source, data: Any = None, **options: Any) -> pd.DataFrame:
    """Each declared moment in the data, beside that of a run or a model."""
    result = call("moments", [source], {"data": data, **options})
    return table(result["moments"], ["moment"], result)


def compare(*runs: Source, **options: Any) -> pd.DataFrame:
    """Summaries by run and parameter. Bayes factors and leave-one-out fit are in ``attrs["json"]``."""
    result = call("compare", runs, options)
    records = {(run, name): record for run, found in result["runs"].items() for name, record in found["parameters"].items()}
    return table(records, ["run", "parameter"], result)


def policy(source: Source, name: str | None = None, **options: Any) -> pd.DataFrame:
    """Effects over a run's posterior, or at a model's values, by measure and arm: ``baseline``, ``policy`` or ``effect``.

    The index starts with the policy unless one is named, and has the value of any ``sweep`` or ``by``.
    """
    result = call("policy", [source], {"policy": name, **options})
    if result["sweep"]:
        levels = [result["sweep"]["parameter"]]
        groups: dict[Any, Any] = {(value,): own for value, own in zip(result["sweep"]["values"], result["sweep"]["measures"])}
    elif options.get("by"):
        levels = ["policy", options["by"]]
        groups = {(key, value): own for key, values in result["by"].items() for value, own in values.items()}
    else:
        levels = ["policy"]
        groups = {(key,): dict(own) for key, own in result["policies"].items()}
        for key, value in result["lifetime_value"].items():
            groups[key,].update({"lifetime_value": value} if value else {})
    records = {(*key, measure, arm): arms[arm] for key, own in groups.items() for measure, arms in own.items() for arm in _ARMS}
    frame = table(records, [*levels, "measure", "arm"], result)
    return frame.droplevel("policy") if name is not None and not result["sweep"] else frame


def simulate(source: Source, data: Any = None, **options: Any) -> pd.DataFrame:
    """A panel from a model, or from a run's draws. ``out`` also keeps it in a file."""
    with tempfile.TemporaryDirectory() as folder:
        out = options.get("out") or os.path.join(folder, "panel.csv")
        result = call("simulate", [source], {"data": data, **options, "out": out})
        frame = read_csv(out)
    frame.attrs["json"] = result
    return frame


def calibrate(model: Source, data: Any = None, **options: Any) -> pd.DataFrame:
    """Coverage and the test of ranks, over panels simulated from the prior."""
    result = call("calibrate", [model], {"data": data, **options})
    return table(result["quantities"], ["quantity"], result)
