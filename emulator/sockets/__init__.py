"""The same agents as in the emulator, each in a process of its own, joined by real sockets."""
