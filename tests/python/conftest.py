import pandas as pd
import pytest

import bayesdp


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def bus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example") / "bus $HOME; 'é'"
    bayesdp.new("bus", folder)
    return folder / "model.toml"


@pytest.fixture
def frame(bus):
    return pd.read_csv(bus.with_name("data.csv"))


@pytest.fixture(scope="session")
def run(bus):
    return bayesdp.sample(bus, pd.read_csv(bus.with_name("data.csv")), seed=1, out=bus.with_name("run"))
