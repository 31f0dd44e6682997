"""Decisions on part of the window."""
