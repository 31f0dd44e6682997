"""What the command line does, for Python. `bci_stream` offers these names."""
