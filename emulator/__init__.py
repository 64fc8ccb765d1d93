"""Decentralized optimization over directed networks, emulated with trio actors."""
