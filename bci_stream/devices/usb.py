"""Know a USB device by its identity, as its port's name may pass to another device."""

import os


def usb_ids() -> dict[str, str]:
    """Each USB serial port's `vendor:product`, followed by its serial number if it has one."""
    try:
        from serial.tools.list_ports import comports

        ports = comports()
    except Exception:  # some systems cannot list their ports, and must still open them
        return {}
    return {
        port.device: ":".join(filter(None, [f"{port.vid:04x}:{port.pid:04x}", port.serial_number]))
        for port in ports
        if port.vid is not None and port.pid is not None
    }


def locate(name: str, usb_id: str | None) -> tuple[str, str | None]:
    """The port to open, and the identity of the device on it. Raises OSError for a stranger.

    A device with a serial number is followed to whichever port it is on. One without cannot be
    told from another of its make, and so is looked for only under its `name`.
    """
    ids = usb_ids()
    found = ids.get(name.upper()) or ids.get(os.path.realpath(name))
    if usb_id is None or found == usb_id:
        return name, found
    elsewhere = [port for port, own in ids.items() if own == usb_id]
    if len(elsewhere) == 1 and usb_id.count(":") > 1:
        return elsewhere[0], usb_id
    raise OSError("another device has taken its name" if found else "it is not plugged in")
