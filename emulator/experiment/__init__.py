"""From a scenario to a trace: planning, tuning, running and sweeping."""
