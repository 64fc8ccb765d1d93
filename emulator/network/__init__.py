"""Who sends to whom and with what weights, what that does to a method, and how links fail."""
