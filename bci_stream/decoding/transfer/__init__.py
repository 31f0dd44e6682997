"""Help from other people and earlier sittings."""
