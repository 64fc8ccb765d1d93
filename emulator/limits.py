"""Sizes past which input is refused, well above real use."""

MAX_AGENTS = 2_000_000
MAX_ARCS = 20_000_000
MAX_DIM = 10_000_000
MAX_ROUNDS = 1_000_000_000
# Numbers in one dense array: a data matrix, or the iterates of all agents in one round.
MAX_NUMBERS = 500_000_000
