"""Helpers for test suites: judging a live network, and breaking a method with random faults.

With pytest-trio or pytest-asyncio::

    async def test_a_cut_is_survived():
        async with em.launch(scenario) as network:
            await network.advance(50)
            network.inject(em.events.Cut(network.round, (0, 1)))
            await advance_until_optimal(network)
"""

from emulator.testing.assertions import (
    advance_until_optimal,
    assert_consensus,
    assert_mass_conserved,
    assert_optimal,
    assert_same_run,
)
from emulator.testing.search import Failure, StressResult, stress
from emulator.testing.strategy import faults

__all__ = [
    "Failure",
    "StressResult",
    "advance_until_optimal",
    "assert_consensus",
    "assert_mass_conserved",
    "assert_optimal",
    "assert_same_run",
    "faults",
    "stress",
]
