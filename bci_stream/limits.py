"""Sizes past which input is refused. Each is well above real use."""

CHANNELS = 1024
RATE_HZ = 50_000.0
LEAST_RATE_HZ = 5.0
CLASSES = 16
WINDOW_S = 30.0
MARKER_CHARACTERS = 4096
MARKERS_PER_S = 2000
# A lease on an arming lapses unless it is renewed this often.
LEASE_S = 2.0
# A device that has announced itself is lost if it says nothing for this long.
DEVICE_SILENT_S = 1.5
DEVICES = 16
# A test of a device lapses unless the device takes it up within this time.
TEST_WITHIN_S = 1.0
# After this long, a movement no longer excuses a bad signal.
MOVEMENT_S = 15.0
# A job that has held up a trial for this long has hung.
HUNG_S = 30.0
PENDING_CUES = 1000
MESSAGE_BYTES = 64 * 1024
SETTINGS_BYTES = 1024**2
MODEL_BYTES = 1024**3
NOTE_CHARACTERS = 4000
