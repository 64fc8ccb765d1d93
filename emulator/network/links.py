"""What links and processors are like: delays, losses and compute times."""

from dataclasses import dataclass
from typing import Any

from emulator import units
from emulator.errors import InputError, check_choice, check_flag, check_integer, check_number

# The settings that an edge attribute of the same name overrides.
LINK_ATTRIBUTES = ("latency", "jitter", "bandwidth", "loss", "burst")
# Far beyond real use, and yet no virtual clock can overflow.
_LEAST_BANDWIDTH, _MOST_SECONDS, _MOST_HEADER = 1e-9, 1e12, 10**6


def check_setting(key: str, value: Any, owner: str = "") -> float:
    """A link's setting or an agent's compute time, in seconds, bytes a second or a probability."""
    name = key + owner
    if key == "bandwidth":
        if value is None or (isinstance(value, float) and value == float("inf")):
            return float("inf")
        return check_number(name, units.bytes_a_second(name, value), least=_LEAST_BANDWIDTH)
    if key == "loss":
        try:
            return check_number(name, units.probability(name, value), least=0, below=1)
        except InputError as error:
            raise InputError(
                f"{error} For a link that never delivers, cut the arc.", key=name
            ) from None
    if key == "burst":
        return check_number(name, value, least=1, most=1e9)
    return check_number(name, units.seconds(name, value), least=0, most=_MOST_SECONDS)


@dataclass(frozen=True)
class Links:
    """The links of the whole network.

    An edge attribute named as one of the first five settings overrides it for that edge.

    Args:
        latency: Seconds, or text such as "20 ms". The units are ns, us, ms, s, min, h and d.
        jitter: A further delay, uniform between 0 and this many seconds. Messages keep their order.
        bandwidth: Bytes per second, or text such as "250 kbit/s" or "2 MB/s". Messages queue for
            the link, and each number in them takes 8 bytes. By default it is unlimited.
        loss: The share of transmissions that are lost, below 1, such as 0.3 or "30%".
        burst: The mean length of a run of losses. Runs are never shorter than those of independent
            loss, 1/(1 − loss), so the default means independent.
        on_loss: What becomes of a lost message. "resend" tries again after a round trip. That
            assumes a path for acknowledgements, which a one-way link may lack, and they cost no
            bytes here. "carry" delivers what was lost with the next message that arrives, as
            running sums do. "drop" loses it for good, with its share of the weight.
        noise: The standard deviation of Gaussian noise on each entry of each vector that arrives.
            Numbers, such as the weight w, arrive exactly.
        header: Bytes that each transmission takes besides its message.
        timeout: Above 0, "resend" recovers as TCP does. A message's first loss costs three
            latencies. Its second costs a round trip plus this time, and each further one costs
            twice the last.

    Raises:
        InputError: If a setting is out of range, or has an unknown unit.

    Example:
        >>> Links(latency="20 ms", loss="10%").latency
        0.02
    """

    latency: float | str = 0.0
    jitter: float | str = 0.0
    bandwidth: float | str | None = None
    loss: float | str = 0.0
    burst: float = 1.0
    on_loss: str = "resend"
    noise: float = 0.0
    header: int = 0
    timeout: float | str = 0.0

    def __post_init__(self) -> None:
        check_choice("on_loss", self.on_loss, ("resend", "carry", "drop"))
        object.__setattr__(self, "noise", check_number("noise", self.noise, least=0))
        object.__setattr__(self, "header", check_integer("header", self.header, 0, _MOST_HEADER))
        object.__setattr__(self, "timeout", check_setting("timeout", self.timeout))
        for key in LINK_ATTRIBUTES:
            value = check_setting(key, getattr(self, key))
            object.__setattr__(self, key, None if value == float("inf") else value)


@dataclass(frozen=True)
class Timing:
    """How long agents compute, and whether they wait for each other.

    Time is virtual, so an hour of it takes no longer to run than a millisecond. A synchronous agent
    sends, waits for each sender's message, and computes. For a lost message it waits until that
    would have come. A round's time is when the last agent finished it.

    Args:
        compute: The mean virtual seconds of a local step. A node attribute `compute` overrides it.
        spread: The standard deviation of a step's time over its mean. The times are log-normal.
        asynchronous: Agents step on their own clocks and use whatever has arrived. A round is then
            a stretch of virtual time: the mean step of the slowest agent, or its slowest link's
            time for one message if that is longer. Every agent needs a compute time above zero, and
            the slowest may be at most 1,000 times slower than the fastest. A link holds at most
            100,000 messages in flight.
        per_row: Further seconds for each row of data whose gradient a step takes.

    Raises:
        InputError: If a setting is out of range, or has an unknown unit.

    Example:
        >>> Timing(compute="5 ms", per_row="2 us").per_row
        2e-06
    """

    compute: float | str = 0.0
    spread: float = 0.0
    asynchronous: bool = False
    per_row: float | str = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "compute", check_setting("compute", self.compute))
        object.__setattr__(self, "per_row", check_setting("per_row", self.per_row))
        object.__setattr__(self, "spread", check_number("spread", self.spread, least=0, most=3))
        object.__setattr__(self, "asynchronous", check_flag("asynchronous", self.asynchronous))
