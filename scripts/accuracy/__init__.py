"""Measure accuracy on real EEG."""
