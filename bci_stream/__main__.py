"""`python -m bci_stream`."""

from bci_stream.cli.app import main

if __name__ == "__main__":
    main()
