"""Network files. Each format gives a `Listing`, and `build` makes the graph from it."""
