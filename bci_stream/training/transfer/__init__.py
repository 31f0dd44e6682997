"""Bring other people's and earlier sittings' data to a decoder."""
