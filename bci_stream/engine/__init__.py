"""Samples and markers in, events out."""
