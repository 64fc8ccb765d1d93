"""Where the agents are, and the key that they share."""

import ipaddress
import os
import re
import socket
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from emulator.errors import InputError, name_some
from emulator.readers.peers import ADDRESS, read_peers
from emulator.readers.reporting import quote

Address = tuple[Any, ...]  # as the socket module has it, with a numeric host first
_LEAST_KEY = 16


def addresses_of(peers: Any, labels: Sequence[Hashable], needed: list[int]) -> dict[int, Address]:
    """Those of the agents at some places, from a mapping by agent or from a file."""
    pairs = [*peers.items()] if isinstance(peers, Mapping) else read_peers(peers)
    given, names = {str(name): text for name, text in pairs}, list(map(str, labels))
    if strangers := sorted(given.keys() - set(names)):
        raise InputError(f"The peers {name_some(strangers)} are no agents: {name_some(names)} are.")
    if lacking := [names[place] for place in needed if names[place] not in given]:
        raise InputError(f"The peers lack an address for {name_some(lacking)}. Add host:port.")
    if len(set(map(str, given.values()))) < len(pairs):
        raise InputError("The peers repeat an agent or an address. Give each one its own.")
    return {place: resolved_address(given[names[place]]) for place in needed}


def resolved_address(text: Any) -> Address:
    found = re.fullmatch(ADDRESS, text.strip()) if isinstance(text, str) else None
    if not found or not 0 < int(found["port"]) < 2**16:
        raise InputError(f"{quote(text)} is no address. Write it like 127.0.0.1:7000.")
    try:
        answers = socket.getaddrinfo(found["v6"] or found["host"], int(found["port"]))
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot find the host of {quote(text)}: {error}.") from None
    return min(answers, key=lambda answer: answer[0])[4]  # IPv4 first, so that all hosts agree


def checked_key(key: Any, addresses: Sequence[Address]) -> bytes:
    """No message here may quote it."""
    key = os.environ.get("EMULATOR_KEY") if key is None else key
    key = key.strip().encode(errors="replace") if isinstance(key, str) else key
    remote = [host for host, *_ in addresses if not ipaddress.ip_address(host).is_loopback]
    if key is None and not remote:
        return b""
    if not isinstance(key, bytes) or len(key) < _LEAST_KEY:
        cause = f"{remote[0]} is not on loopback, so the" if key is None else "The"
        raise InputError(
            f"{cause} nodes need a shared key of at least {_LEAST_KEY} characters, in --key-file "
            'or in EMULATOR_KEY. To make one: python -c "import os; print(os.urandom(32).hex())"'
        )
    return key


def listener_at(address: Address, is_reliable: bool) -> socket.socket:
    family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM if is_reliable else socket.SOCK_DGRAM)
    listener.setblocking(False)
    try:
        if is_reliable and os.name == "posix":  # or a restart would wait for old connections
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        if is_reliable:
            listener.listen()
    except OSError as error:
        listener.close()
        raise InputError(
            f"Cannot listen at {address[0]}, port {address[1]}: {error.strerror}. Give this agent "
            "a free port on this host; behind a router, give --listen too."
        ) from None
    return listener
