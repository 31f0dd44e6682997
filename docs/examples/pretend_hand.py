"""A stand-in for a hand's firmware, which prints what it is sent: python pretend_hand.py [PORT]"""

import socket
import sys
from contextlib import suppress

port = int(sys.argv[1]) if len(sys.argv) > 1 else 9000
with suppress(KeyboardInterrupt), socket.socket(type=socket.SOCK_DGRAM) as hand:
    hand.bind(("127.0.0.1", port))
    print(f"Listening on udp://127.0.0.1:{port}", flush=True)
    while True:
        print(hand.recv(1024).decode(errors="replace").strip(), flush=True)
