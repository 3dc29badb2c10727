"""A run folder, as data frames."""

from __future__ import annotations

import functools
import html
import re
import webbrowser
from pathlib import Path
from typing import Any

import pandas as pd

from . import _commands
from ._inputs import Source, call
from ._tool import BayesError


class Run:
    """A posterior, from ``sample`` or ``open_run``. It stands for its folder wherever a path is wanted."""

    def __init__(self, folder: Source, document: dict[str, Any]) -> None:
        self.folder = Path(folder).resolve()
        self.json = document
        self.summary = _commands.table(document["parameters"], ["parameter"], document)

    @functools.cached_property
    def draws(self) -> pd.DataFrame:
        """A column for each parameter, indexed by chain and draw from 1. Chains of unequal length are cut to the shortest."""
        files = {int(found[1]): path for path in self.folder.iterdir() if (found := re.fullmatch(r"chain-(\d+)\.csv", path.name))}
        chains = {chain: _commands.read_csv(files[chain], comment="#") for chain in sorted(files)}
        length = min(map(len, chains.values()))

        # Chain files spell wage[2] as wage.2.
        columns = [re.sub(r"[\[,] ?", ".", name).rstrip("]") for name in self.summary.index]
        index = pd.MultiIndex.from_product([list(chains), range(1, length + 1)], names=["chain", "draw"])
        values = pd.concat(chain[columns][:length] for chain in chains.values()).to_numpy()
        return pd.DataFrame(values, index=index, columns=list(self.summary.index))

    def policy(self, name: str | None = None, **options: Any) -> pd.DataFrame:
        """Effects over the posterior; see ``bayesdp.policy``."""
        return _commands.policy(self, name, **options)

    def policy_draws(self, name: str) -> pd.DataFrame:
        """A row for each draw, period and measure of a policy that has been run."""
        return _commands.read_csv(self.folder / "policies" / f"{name}.csv")

    def to_xarray(self) -> Any:
        """The draws as an ``xarray.Dataset`` over chain and draw, which ArviZ takes."""
        return self.draws.to_xarray()

    def plot(self, *parameters: str) -> Any:
        """Trace plots of some parameters, by default all, as a matplotlib figure."""
        from matplotlib import pyplot

        names = list(parameters or self.summary.index)
        figure, axes = pyplot.subplots(len(names), squeeze=False, sharex=True, figsize=(8, 0.6 + 1.6 * len(names)), layout="constrained")
        for name, axis in zip(names, axes[:, 0]):
            self.draws[name].unstack("chain").plot(ax=axis, title=name, legend=False, linewidth=0.4, alpha=0.7)
        return figure

    def open_report(self) -> Path:
        """Shows the report in a browser, after writing it if there is none."""
        path = self.folder / "report.html"
        webbrowser.open((path if path.exists() else _commands.report(self)).as_uri())
        return path

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        return "\n".join([f"Run in {self.folder}", self.summary.to_string(), *(f"Warning: {text}" for text in self.json["warnings"])])

    def _repr_html_(self) -> str:
        doubts = "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.json["warnings"])
        return f"{self.summary.to_html()}{doubts}"


def sample(model: Source, data: Any = None, **options: Any) -> Run:
    """Samples the posterior into the folder ``out``, by default a new one under ``chains/``."""
    result = call("sample", [model], {"data": data, **options})
    if "parameters" not in result:
        raise BayesError("This shard's chains are done, and others are not. Use open_run once they are.")
    return Run(result["run"]["folder"], result)


def open_run(folder: Source) -> Run:
    """A saved run, finished or not."""
    return Run(folder, call("summary", [folder], {}))
