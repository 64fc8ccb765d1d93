"""Ways to run an algorithm through a script: actors, one batch, or actors on MPI ranks."""
