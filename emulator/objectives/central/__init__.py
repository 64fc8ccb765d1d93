"""The centralized problem, which only the observer of a run knows."""
