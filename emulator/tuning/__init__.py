"""Choosing the settings that a scenario leaves open. `tuner.py` explains how."""
