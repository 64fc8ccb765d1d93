"""Nodes as threads on loopback, and a relay that mistreats their datagrams."""

import random
import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from helpers import small

import emulator as em
from emulator.algorithms import ProxPushDIGing

KEY = "a key for the tests alone"
ASYNCHRONOUS = em.Timing(compute="1 ms", asynchronous=True)


def triangle(**changes):
    return small(em.topologies.ring(3), **{"rounds": 40, "advice": False} | changes)


def carried(**changes):
    settings = {"links": em.Links(on_loss="carry"), "timing": ASYNCHRONOUS}
    return triangle(**settings | {"algorithm": ProxPushDIGing(0.1)} | changes)


def free_addresses(agents):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in agents]
        ports = [one.getsockname()[1] for one in held]
    return {agent: f"127.0.0.1:{port}" for agent, port in zip(agents, ports, strict=True)}


def pair(address):
    return "127.0.0.1", int(address.split(":")[1])


def outcomes(folder, scenarios, peers=None, own=None, **options):
    """Run a node for each scenario, by agent. Each gives its iterate, or its exception."""
    peers = peers or free_addresses(list(scenarios))
    options = {"key": KEY, "patience": 20, "progress": False} | options
    with ThreadPoolExecutor(len(scenarios)) as pool:
        started = {}
        for agent, scenario in scenarios.items():
            arguments = scenario, agent, peers, folder / str(agent)
            started[agent] = pool.submit(
                em.run_node, *arguments, **options | (own or {}).get(agent, {})
            )
    return {agent: future.exception() or future.result() for agent, future in started.items()}


def on_nodes(scenario, folder, **options):
    topology = scenario.topology
    agents = list(topology[0] if isinstance(topology, list) else topology)
    for outcome in outcomes(folder, dict.fromkeys(agents, scenario), **options).values():
        if isinstance(outcome, BaseException):
            raise outcome
    return em.gather([folder / str(agent) for agent in agents], scenario, progress=False)


@contextmanager
def relayed(agents, mistreat):
    """Options that put a relay before each agent. It passes on `mistreat(agent, data, rng)`."""
    real, rng, ended = free_addresses(agents), random.Random(0), threading.Event()
    relays = {socket.socket(type=socket.SOCK_DGRAM): agent for agent in agents}
    for relay in relays:
        relay.bind(("127.0.0.1", 0))

    def serve():
        while not ended.is_set():
            for relay in select.select(list(relays), [], [], 0.02)[0]:
                for data in mistreat(relays[relay], relay.recv(2**16), rng):
                    relay.sendto(data, pair(real[relays[relay]]))

    peers = {agent: f"127.0.0.1:{relay.getsockname()[1]}" for relay, agent in relays.items()}
    (thread := threading.Thread(target=serve)).start()
    try:
        yield {"peers": peers, "own": {agent: {"listen": real[agent]} for agent in agents}}
    finally:
        ended.set()
        thread.join()
        for relay in relays:
            relay.close()
