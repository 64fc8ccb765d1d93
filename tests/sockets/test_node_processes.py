"""What only real processes show: the engine, the commands, kills and Ctrl-C."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest
from helpers import regression_data, run
from on_loopback import KEY, carried, free_addresses, triangle

import emulator as em
from emulator.algorithms import PGExtraPush
from emulator.cli import main

COMMAND = [sys.executable, "-m", "emulator"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def soon(condition):
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.02)
    pytest.fail("It never happened.")


def test_the_engine_gives_an_ordinary_trace_with_the_bits_of_the_emulator(tmp_path):
    scenario = triangle(algorithm=PGExtraPush(), tolerance=1e-9, rounds=10**6)
    before = set(psutil.Process().children(recursive=True))
    trace = run(scenario, "sockets", out=tmp_path)
    assert set(psutil.Process().children(recursive=True)) <= before
    assert trace.status == "converged" and 0 < trace.last["time"] < 60
    np.testing.assert_array_equal(
        em.open_trace(tmp_path).x, run(replace(scenario, precondition=False)).x
    )
    with pytest.raises(em.InputError, match="keeps no checkpoint"):
        em.resume(tmp_path, scenario)


@pytest.mark.parametrize("is_sudden", [False, True])
def test_an_agents_failure_reaches_the_caller(is_sudden):
    class Lost(Exception):
        pass

    class Failing(em.algorithms.ProxPushDIGing):
        def update(self, state, mixed, local):
            if local.index == 2 and local.round >= 5:
                raise os._exit(7) if is_sudden else Lost("here")
            super().update(state, mixed, local)

    words = "agent 2 ended with the code 7" if is_sudden else "Raised by agent 2 in round"
    with pytest.raises(RuntimeError if is_sudden else Lost, match=words):
        run(carried(algorithm=Failing(0.1), rounds=10**6), "sockets")


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_no_process_outlives_the_caller(name, tmp_path):
    settings = ["topology.agents=3", "algorithm.step=0.01", "tolerance=none", "rounds=100_000_000"]
    with subprocess.Popen(
        [*COMMAND, "run", "lasso", "--engine", "sockets", *(f"--set={one}" for one in settings)],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
    ) as caller:
        try:
            soon(lambda: any(path.stat().st_size for path in tmp_path.glob("*/2/steps.bin")))
            family = psutil.Process(caller.pid).children(recursive=True)
        finally:
            caller.send_signal(getattr(signal, name))
        assert "Traceback" not in caller.stderr.read()
    assert len(family) >= 4 and not list(tmp_path.iterdir())
    assert caller.returncode == (130 if name == "SIGINT" else -9)
    soon(lambda: not any(one.is_running() and one.status() != "zombie" for one in family))


SCENARIO = """
rounds = 600
topology = {kind = "ring", agents = 2}
algorithm = {step = 0.002}
[[problem.objectives]]
smooth = {kind = "least-squares", data = "0.csv"}
[[problem.objectives]]
smooth = {kind = "huber", data = "1.csv", target = 4, delta = 2}
"""


def test_commands_on_hosts_with_their_own_data_survive_a_kill(tmp_path, monkeypatch, capsys):
    peers = "".join(f"{agent} {one}\n" for agent, one in free_addresses(range(2)).items())
    for agent, (B, b) in enumerate(zip(*regression_data(2), strict=True)):
        for host in (tmp_path / str(agent), tmp_path / "all"):
            host.mkdir(exist_ok=True)
            np.savetxt(host / f"{agent}.csv", np.c_[B, b], delimiter=",")
            for name, text in {"run.toml": SCENARIO, "peers": peers, "key": KEY + "\r\n"}.items():
                (host / name).write_text(text)

    def start(agent):
        options = f"run.toml --agent {agent} --peers peers --out log --key-file key".split()
        return subprocess.Popen([*COMMAND, "node", *options], cwd=tmp_path / str(agent))

    nodes, log = [start(0), start(1)], tmp_path / "1" / "log" / "steps.bin"
    try:
        soon(lambda: log.exists() and log.stat().st_size > 10_000)
        nodes[1].kill()
        nodes[1].wait()
        nodes[1] = start(1)
        assert [one.wait(60) for one in nodes] == [0, 0]
    finally:
        for one in nodes:
            one.kill()

    monkeypatch.chdir(tmp_path)
    emulated = run(em.load_scenario("all/run.toml", {"advice": False}))
    assert main(["gather", "1/log", "0/log", "--out", "blind"]) == 0
    assert "data is not all here" in capsys.readouterr().err
    assert main(["gather", "1/log", "0/log", "--out", "whole", "--scenario", "all/run.toml"]) == 0
    np.testing.assert_array_equal(em.open_trace("blind").x, emulated.x)
    assert em.open_trace("whole").last["error"] == emulated.last["error"]
