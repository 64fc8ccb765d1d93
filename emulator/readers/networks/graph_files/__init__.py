"""Parsers of the formats made for graphs and matrices. Each gives a `Listing`."""
