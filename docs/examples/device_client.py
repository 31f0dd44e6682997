"""A device that obeys the service: python device_client.py [ENDPOINT]"""

import sys
from contextlib import suppress

from bci_stream import DeviceClient


def move(action: str) -> None:
    """Start the movement here, and return at once."""
    print(f"move {action}", flush=True)


def stop(reason: str) -> None:
    """Halt the motors here. It is called in any doubt, so it must be harmless to repeat."""
    print(f"stop ({reason})", flush=True)


endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556"
with suppress(KeyboardInterrupt), DeviceClient(endpoint, move, stop) as client:
    client.run()
