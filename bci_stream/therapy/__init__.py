"""Participants, protocols and progress."""
