"""Scores, reports and cohorts."""
