"""Choose which of a recording's channels are usable EEG."""
