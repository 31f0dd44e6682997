"""The number of this release, which models and sessions record."""

RELEASE = "0.4.0"
