"""Measure latency and cost."""
