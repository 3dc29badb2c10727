import os
import signal
import subprocess
import sys

import pytest

import bayesdp


def test_frame_gives_a_policy_interval_and_a_trace_plot(run):
    assert run.draws.shape == (8000, 2)
    assert run.draws.mean().tolist() == pytest.approx(run.summary["mean"].tolist(), rel=1e-12)
    effect = run.policy("quarter_off", draws=50).loc["replace", "effect"]
    assert 0 < effect["q5"] < effect["mean"] < effect["q95"]
    assert run.policy_draws("quarter_off").query("measure == 'replace'").effect.mean() == pytest.approx(effect["mean"])
    assert [len(axis.lines) for axis in run.plot().axes] == [4, 4]
    assert dict(run.to_xarray().sizes) == {"chain": 4, "draw": 2000}


def test_saved_run_opens_and_shows(run, monkeypatch):
    opened, shown = bayesdp.open_run(str(run.folder)), []
    assert opened.summary.equals(run.summary)
    assert "<th>wear_cost</th>" in opened._repr_html_() and "wear_cost" in repr(opened)
    monkeypatch.setattr("webbrowser.open", shown.append)
    assert [opened.open_report().as_uri()] == shown


def test_every_command_has_its_function(run, bus, frame):
    assert bayesdp.check(bus, frame)["rows"] == len(frame)
    assert bayesdp.solve(bus, where="mileage < 3", set={"replacement_cost": 0, "wear_cost": 0}).p_keep.tolist() == pytest.approx([0.5] * 3)
    mode = bayesdp.optimize(bus, mle=True)
    assert bayesdp.loglik(bus, set=mode.estimate)["loglik"] == pytest.approx(mode.attrs["json"]["loglik"], abs=1e-8)
    assert bayesdp.audit(run, draws=3)["passed"]
    assert bayesdp.evidence(run)["log_marginal_likelihood"] < mode.attrs["json"]["loglik"]
    assert bayesdp.summary(run).equals(run.summary)
    assert bayesdp.report(run).exists()
    assert bayesdp.simulate(run, people=3, periods=4, seed=1).shape == (12, 4)
    assert bayesdp.policy(bus, sweep="replacement_cost=4:14:3").index.levels[0].tolist() == [4, 9, 14]
    assert bayesdp.policy(bus, change={"subsidy": 1}, from_=2, periods=3, by="mileage").index.names[1] == "mileage"
    assert bayesdp.moments(bus.read_text() + '[moments.m]\nmean = "mileage"', frame).observed["m"] == pytest.approx(frame.mileage.mean())
    assert len(bayesdp.compare(run, bayesdp.sample(bus, seed=2, no_report=True), no_report=True)) == 4
    with pytest.warns(bayesdp.BayesWarning, match="fewer than 50"):
        assert "wear_cost" in bayesdp.calibrate(bus, replications=2, seed=1, no_report=True).index


@pytest.mark.parametrize("example", ["static-participation", "fertility"])
@pytest.mark.filterwarnings("ignore::bayesdp.BayesWarning")
def test_draws_have_the_names_of_the_summary(example):
    bayesdp.new(example)
    run = bayesdp.sample(f"{example}/model.toml", seed=1, chains=1, warmup=10, draws=10, method="full", no_report=True)
    assert run.draws.mean().to_dict() == pytest.approx(run.summary["mean"].to_dict())


def test_interrupt_leaves_a_checkpoint_and_no_process(bus):
    script = "import bayesdp, signal, sys; signal.signal(2, signal.default_int_handler); "
    script += "bayesdp.sample(sys.argv[1], seed=1, draws=10**7, out='run')"
    with subprocess.Popen([sys.executable, "-c", script, bus], stderr=subprocess.PIPE, text=True) as process:
        assert any(line.startswith("Sampling") for line in process.stderr)
        tool = subprocess.check_output(["pgrep", "-P", str(process.pid)])
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    assert "--resume" in said and "KeyboardInterrupt" in said
    assert os.path.exists("run/checkpoints/chain-1.checkpoint")
    with pytest.raises(ProcessLookupError):
        os.kill(int(tool), 0)


def test_missing_or_old_tool_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYES", str(tmp_path / "old"))
    with pytest.raises(bayesdp.BayesError, match="not a program"):
        bayesdp.find_tool()
    (tmp_path / "old").write_text("#!/bin/sh\necho 0.1.0")
    (tmp_path / "old").chmod(0o755)
    with pytest.raises(bayesdp.BayesError, match="or later"):
        bayesdp.find_tool()
