"""Run a driver: the service's commands in, and reports of the device out."""

import threading
from collections.abc import Callable
from contextlib import ExitStack

import structlog
import zmq

from bci_stream.config import Settings
from bci_stream.devices.device import Device
from bci_stream.devices.driver import Driver
from bci_stream.devices.port_keeper import PortKeeper
from bci_stream.devices.profile import Profile
from bci_stream.devices.reporter import DeviceReporter
from bci_stream.link.client import DeviceClient
from bci_stream.link.sockets import connect, control_endpoint, dialled

log = structlog.get_logger()


def drive(
    profile: Profile,
    settings: Settings,
    ending: threading.Event,
    may_wait: bool = False,
    may_be_closed: bool = False,
    identified: Callable[[str], None] = lambda usb_id: None,
) -> None:
    """Drive the device until `ending` is set. The device is stopped on any exit, even an error.

    `may_wait` is as for `PortKeeper`, and `may_be_closed` as for `Device`. `identified` is given a
    USB device's identity, once that is known.
    """
    # Connect once now, so that a bad endpoint or key is refused before the port is opened.
    for endpoint in (settings.publish, control_endpoint(settings)):
        connect(zmq.Context.instance(), zmq.REQ, endpoint, settings).close()
    reporter, keeper = DeviceReporter(profile, settings), PortKeeper(profile, may_wait)
    driver = Driver(profile, Device(profile, keeper, may_be_closed), reporter)
    if profile.moves_alike_for_both_sides:
        log.warning("left and right send the same line, so one hand moves on both hands' cues")
    with ExitStack() as stack:
        stack.callback(reporter.leave)
        client = DeviceClient(
            dialled(settings.publish),
            lambda action: None if ending.is_set() else driver.command(action),
            lambda reason: None if ending.is_set() else driver.stop(reason),
            server_key=settings.server_key,
            secret_key=settings.secret_key if settings.server_key else None,
            rig=settings.rig,
        )
        stack.enter_context(client)
        # The driver sends the final stop. Setting `ending` suppresses the client's own.
        stack.callback(ending.set)
        stack.callback(driver.close)
        usb_id = None
        while not ending.is_set():
            driver.tick(client.alive)
            if (test := reporter.take_test()) and client.alive:
                driver.test(*test)
            if keeper.usb_id and keeper.usb_id != usb_id:
                identified(usb_id := keeper.usb_id)
            client.poll(driver.wait_s)
