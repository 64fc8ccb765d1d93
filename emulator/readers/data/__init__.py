"""Data sets. Each source gives named columns, and `dataset` makes features and targets."""
