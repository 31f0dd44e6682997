"""Training, scoring, reports and cohorts."""
