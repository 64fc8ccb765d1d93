"""What a run leaves behind, in memory or in a Zarr store."""
