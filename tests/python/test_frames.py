import os

import numpy as np
import pandas as pd
import pytest

import bayesdp

NAME = 'pay, "net" (€)'
MODEL = f"""
discount = 0
periods = [1, 1]
parameters.level = {{ prior = "normal(0, 1)", start = 0 }}
choices = {{ no.utility = 0, yes.utility = 0 }}
outcomes.pay = {{ value = "level", error = "normal(1)" }}
columns.pay = '(`{NAME}` - 1) * 2^52'
"""


def test_doubles_keep_their_last_bit_under_any_name():
    frame = pd.DataFrame({"person": [1, 2, 3], "period": 1, "choice": "yes", NAME: [1 + 2**-52, np.nan, 1 + 3 * 2**-52]})
    assert bayesdp.loglik(MODEL, frame, gradient=True)["gradient"]["level"] == pytest.approx(4)
    assert os.listdir() == []


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.astype({"decision": "category", "mileage": pd.CategoricalDtype(range(89, -1, -1))}),
        lambda frame: frame.convert_dtypes().astype({"mileage": "float32"}),
        lambda frame: frame.set_index(["bus", "month"]),
        lambda frame: frame.assign(bus=frame.bus + 2**60, notes=[[1]] * len(frame), flag=True),
        lambda frame: frame.assign(month=pd.date_range("2000-01-01", periods=121, freq="MS", tz="Asia/Tokyo")[frame.month]),
        *[
            lambda frame, span=span: frame.assign(month=pd.period_range("1980", periods=121, freq=span)[frame.month])
            for span in "YQMWD"
        ],
    ],
)
def test_column_types_do_not_matter(bus, frame, change):
    assert bayesdp.loglik(bus, change(frame))["loglik"] == pytest.approx(bayesdp.loglik(bus)["loglik"], abs=1e-9)


@pytest.mark.parametrize("kind", ["object", "string", "category"])
def test_missing_choice_is_a_blank_cell(bus, frame, kind):
    frame.loc[5, "decision"] = None
    frame.to_csv("data.csv", index=False)
    assert bayesdp.loglik(bus, frame.astype({"decision": kind}))["loglik"] == bayesdp.loglik(bus.read_text())["loglik"]


def test_errors_name_the_frames_own_rows(bus, frame):
    frame.index += 1000
    with pytest.raises(bayesdp.InputError, match=r"^data, row 1002: .*rows 1002 and 7"):
        bayesdp.loglik(bus, pd.concat([frame, frame.loc[[1002]].set_axis([7])]))
    frame.loc[1004, "decision"] = "sell"
    with pytest.raises(bayesdp.InputError, match=r"^data, row 1004: .*sell"):
        bayesdp.loglik(bus, frame)
    with pytest.raises(bayesdp.InputError, match=r"^model:2"):
        bayesdp.check("discount = 0.9\n= 1")
    with pytest.raises(bayesdp.InputError, match="--sead"):
        bayesdp.sample(bus, sead=1)
