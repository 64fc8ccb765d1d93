"""The emulator's forecast beside real nodes, in network namespaces on this machine.

    sudo python tests/benchmarks/fidelity.py heart_scale [RUNS] [SETTING ...]

It needs Linux, and Debian's iproute2, iputils-ping, nftables, vde-switch and vde-wirefilter. The
namespaces are joined only to each other, and are removed at the end.

Each host's link is delayed by wirefilter. nftables loses packets on their way in to a node's port,
and drops all that would cross no arc. Bytes are those of all Ethernet frames that the hosts send.
The forecast is the mean of 20 seeds, for the latency that ping measures. A synchronous round is
given the compute time that it takes on loopback.
"""

import json
import os
import re
import secrets
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

import emulator as em
from emulator.trace.node_log import Log

AGENTS, TOLERANCE, PORT, SEEDS = 6, 1e-6, 7000, 20
HIDDEN = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
NAME = f"emulator-{os.getpid()}"
COMMON = {"tolerance": TOLERANCE, "precondition": False, "advice": False}
COMMON |= {"problem.kind": "logistic", "problem.data": "data", "problem.ridge": 10}
COMMON |= {"problem.penalty": 1}
DE_BRUIJN = {"topology.kind": "de-bruijn", "topology.agents": AGENTS}
RING = {"topology.arcs": [[i, (i + 1) % AGENTS] for i in range(AGENTS)]}
# By name: the network, the method, on_loss, the latency and its jitter in ms, and the loss in %.
SETTINGS = {
    "tcp": (DE_BRUIJN, "pg-extrapush", "resend", 20, 0, 0),
    "tcp-1": (DE_BRUIJN, "pg-extrapush", "resend", 20, 0, 1),
    "tcp-10": (DE_BRUIJN, "pg-extrapush", "resend", 10, 0, 10),
    "tcp-ring-5": (RING, "pg-extrapush", "resend", 30, 0, 5),
    "udp": (DE_BRUIJN, "prox-push-diging", "carry", 14, 0, 0),
    "udp-30": (DE_BRUIJN, "prox-push-diging", "carry", 14, 0, 30),
    "udp-jitter-10": (DE_BRUIJN, "prox-push-diging", "carry", 14, 4, 10),
    "admm-30": (RING | {"topology.directed": False}, "admm", "drop", 14, 0, 30),
}
AS_DOCUMENTED = {"resend": {"header": 187, "timeout": "200 ms"}, "other": {"header": 93}}


def inside(host):
    return ["ip", "netns", "exec", f"{NAME}-{host}"]


def call(host, command, text=None):
    words = [*inside(host), *command.split()]
    return subprocess.run(words, input=text, text=True, check=True, capture_output=True).stdout


def started(stack, host, *command, **options):
    process = stack.enter_context(subprocess.Popen([*inside(host), *command], **options))
    stack.callback(process.kill)
    return process


@contextmanager
def network(folder, graph, latency, jitter, loss):
    """It yields a function that gives the bytes which the hosts have sent so far."""
    quiet = {"stdin": subprocess.PIPE, **HIDDEN}
    with ExitStack() as stack:
        for host in ["switch", *graph]:
            subprocess.run(["ip", "netns", "add", f"{NAME}-{host}"], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", f"{NAME}-{host}"])
            call(host, "sysctl -w net.ipv6.conf.default.disable_ipv6=1")
        call("switch", "ip link add centre up type bridge")
        for i in graph:
            wiring = f"""link add own{i} up type bridge
                link add host{i} up type veth peer eth0 netns {NAME}-{i}
                tuntap add a{i} mode tap\ntuntap add b{i} mode tap
                link set a{i} up master own{i}\nlink set b{i} up master centre
                link set host{i} master own{i}\n"""
            call("switch", "ip -batch -", wiring)
            known = (f"neigh add 10.0.0.{j + 1} lladdr 02:00:00:00:00:1{j} dev eth0" for j in graph)
            own = (
                f"link set eth0 address 02:00:00:00:00:1{i} up\naddr add 10.0.0.{i + 1}/24 dev eth0"
            )
            call(i, "ip -batch -", "\n".join([own, *known, ""]))
            hub = Path(tempfile.mkdtemp(dir=folder)) / "hub"
            started(
                stack, "switch", "vde_switch", "--hub", "--tap", f"a{i}", "--sock", hub, **quiet
            )
            while not (hub / "ctl").exists():
                time.sleep(0.01)
            delay = f"{latency / 2}+{jitter / 2}"
            wire = started(
                stack, "switch", "wirefilter", "-v", f"{hub}:tap://b{i}", "-d", delay, **quiet
            )
            senders = ", ".join(f"10.0.0.{j + 1}" for j in graph.predecessors(i))
            rules = f"""table ip faults {{ chain in {{ type filter hook input priority 0
                ip protocol {{ tcp, udp }} th dport {PORT} ip saddr != {{ {senders} }} drop
                ip protocol udp udp dport != {PORT} drop
                ip protocol {{ tcp, udp }} th dport {PORT} numgen random mod 100 < {loss} drop
                }}\n}}\n"""
            call(i, "nft -f -", rules)

        def sent():
            table = Path(f"/proc/{wire.pid}/net/dev").read_text()
            return sum(map(int, re.findall(r"host\d+: *(\d+)", table)))

        yield sent


def pinged():
    """The least and the further delay of one way, in seconds, as a uniform jitter would have it."""
    words = call(0, "ping -c 100 -i 0.02 10.0.0.2")
    trips = np.array(re.findall(r"time=([\d.]+)", words), float)[5:] / 1000
    jitter = trips.std() / np.sqrt(2) * np.sqrt(12)
    return trips.mean() / 2 - jitter / 2, jitter


def cost(trace):
    """The seconds, rounds and bytes until the tolerance is first met."""
    row = trace.metrics[trace.metrics["relative_error"] <= TOLERANCE].iloc[0]
    return row["time"], row.name, row["bytes"]


def on_hosts(folder, sent):
    logs, readings = Path(tempfile.mkdtemp(dir=folder)), []
    options = [folder / "run.toml", "--peers", folder / "peers"]
    with ExitStack() as stack:
        command = [sys.executable, "-m", "emulator", "node", *options]
        nodes = [
            started(stack, i, *command, f"--agent={i}", f"--out={logs / str(i)}", **HIDDEN)
            for i in range(AGENTS)
        ]
        while None in (codes := [node.poll() for node in nodes]):
            readings.append((time.time(), sent()))
            time.sleep(0.02)
    assert not any(codes), codes
    trace = em.gather(logs.iterdir(), progress=False)
    began = max(Log.open(log).at(range(1))["time"].item() for log in logs.iterdir())
    seconds, rounds, _ = cost(trace)
    before, after = np.interp([began, began + seconds], *np.transpose(readings))
    return trace, (seconds, rounds, after - before)


def rows(folder, name, runs):
    topology, method, on_loss, latency, jitter, loss = SETTINGS[name]
    keys = COMMON | topology | {"algorithm.name": method, "links.on_loss": on_loss}
    if on_loss != "resend":
        keys |= {"timing.asynchronous": True, "timing.compute": 0.02}

    def load(**more):
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        (folder / "run.toml").write_text("".join(lines))
        return em.load_scenario(folder / "run.toml", more)

    with network(folder, load().topology, latency, jitter, loss) as sent:
        links = dict(zip(("links.latency", "links.jitter"), pinged(), strict=True))
        links["links.loss"] = loss / 100
        planned = em.run(load(**links), engine="batched", progress=False)
        keys |= {f"algorithm.{k}": v for k, v in planned.settings["algorithm_options"].items()}
        keys |= {"weights": planned.settings["weights"]} if method != "admm" else {}
        # Resending leaves the rounds as planned. Otherwise they vary with the luck of the losses.
        keys["rounds"] = int(planned.rounds * (1.4 if on_loss == "resend" else 2))
        emulated = em.run(load(tolerance=None), progress=False)
        traces, measured = zip(*(on_hosts(folder, sent) for _ in range(runs)), strict=True)
    if on_loss == "resend":
        assert all(np.array_equal(trace.x, emulated.x) for trace in traces), "other bits"
        seconds, rounds, _ = cost(em.run(load(), engine="sockets", progress=False))
        links["timing.compute"] = seconds / rounds
    extras = AS_DOCUMENTED.get(on_loss, AS_DOCUMENTED["other"])
    plain, mended = (
        np.mean(
            [
                cost(
                    em.run(
                        load(**links, **more, seed=seed, rounds=10_000),
                        engine="batched",
                        progress=False,
                    )
                )
                for seed in range(SEEDS)
            ],
            axis=0,
        )
        for more in ({}, {f"links.{key}": value for key, value in extras.items()})
    )
    lost = sum(one.last["lost"] for one in traces) / sum(one.last["messages"] for one in traces)
    about = ", ".join(f"{key.split('.')[1]} {value:.2g}" for key, value in links.items())
    print(f"{name}: {about}; nodes saw {lost:.1%} lost", file=sys.stderr)
    for at, (unit, scale, digits) in enumerate([("s", 1, 2), ("rounds", 1, 0), ("kB", 1e3, 0)]):
        values = np.array(measured)[:, at]
        cells = [f"{value / scale:,.{digits}f}" for value in (plain[at], mended[at], *values)]
        every_run, miss = " · ".join(cells[2:]), mended[at] / values.mean() - 1
        yield " | ".join(["", name * (at == 0), unit, *cells[:2], every_run, f"{miss:+.0%}", ""])


if __name__ == "__main__":
    data, runs, *names = [*sys.argv[1:], 5][: max(2, len(sys.argv) - 1)]
    os.environ.update(EMULATOR_KEY=secrets.token_hex(16), OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "data").write_bytes(Path(data).read_bytes())
        (folder / "peers").write_text(
            "".join(f"{i} 10.0.0.{i + 1}:{PORT}\n" for i in range(AGENTS))
        )
        print(
            "| setting | | plain forecast | forecast | measured | miss |\n|---|---|--:|--:|---|--:|"
        )
        for name in names or SETTINGS:
            print(*map(str.strip, rows(folder, name, int(runs))), sep="\n", flush=True)
