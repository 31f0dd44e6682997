"""The pipelines that `speed.py` races, and its subscriber. Each runs as a process of its own.

python scripts/speed/peers.py KIND STREAM ENDPOINT FOLDER
"""

import json
import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from bci_stream.arrays import Array
from bci_stream.lsl.network import liblsl

START_S, STOP_S = 0.5, 3.5
Publish = Callable[[object], None]


def static_decoder(folder: Path) -> Any:
    """MNE's CSP with six filters, and LDA, on the calibration that `speed.py` saved."""
    import mne
    from mne.decoding import CSP
    from scipy.signal import sosfilt
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.pipeline import make_pipeline

    mne.set_log_level("error")
    saved = np.load(folder / "calibration.npz")
    rate_hz = float(saved["rate_hz"])
    filtered = sosfilt(band_pass(rate_hz), saved["samples"].T)
    start, stop = round(START_S * rate_hz), round(STOP_S * rate_hz)
    epochs = np.stack([filtered[:, cue + start : cue + stop] for cue in saved["cues"]])
    return make_pipeline(CSP(6), LinearDiscriminantAnalysis()).fit(epochs, saved["labels"])


def band_pass(rate_hz: float) -> Any:
    from scipy.signal import butter

    return butter(4, (8, 30), "bandpass", fs=rate_hz, output="sos")


def plain(name: str, publish: Publish, decoder: Any | None) -> None:
    """pylsl waking on the first sample, `sosfilt` and the decoder; without one, a bare relay."""
    from scipy.signal import sosfilt

    lsl = liblsl()
    markers, eeg = (
        lsl.StreamInlet(lsl.resolve_byprop("name", wanted, timeout=600)[0])
        for wanted in (f"{name}-markers", name)
    )
    rate_hz, channels = eeg.info().nominal_srate(), eeg.info().channel_count()
    markers.open_stream()
    eeg.open_stream()
    design, state = band_pass(rate_hz), np.zeros((4, channels, 2))
    length = round((STOP_S - START_S) * rate_hz)
    recent: deque[Array] = deque(maxlen=length)
    ends: deque[float] = deque()
    while True:
        samples, stamps = eeg.pull_chunk(1.0, 1024, min_samples=1, as_numpy=True)
        if not len(stamps):
            continue
        if decoder:
            filtered, state = sosfilt(design, samples.T, zi=state)
            recent.append(filtered)
        if ends and stamps[-1] >= ends[0]:
            ends.popleft()
            if decoder:
                chunks = -(-length // len(stamps)) + 8
                epoch = np.hstack([recent[i] for i in range(-min(chunks, len(recent)), 0)])
                publish(decoder.predict_proba(epoch[None, :, -length:])[0].tolist())
            else:
                publish(None)
        ends.extend(cue + STOP_S - 1.5 / rate_hz for cue in markers.pull_chunk()[1])


def behind_mne_lsl(name: str, publish: Publish, decoder: Any) -> None:
    """`StreamLSL` and `EpochsStream`, acquired by hand each millisecond: their quickest."""
    from mne_lsl.stream import EpochsStream, StreamLSL

    events = StreamLSL(10, name=f"{name}-events").connect(None, timeout=600)
    eeg = StreamLSL(6, name=name).connect(None, timeout=600)
    eeg.filter(8, 30, iir_params={"order": 4, "ftype": "butter", "output": "sos"})
    epochs = EpochsStream(
        eeg,
        bufsize=1,
        event_id=None,
        event_channels="cue",
        event_stream=events,
        tmin=0.0,
        tmax=STOP_S - START_S,
        baseline=None,
    ).connect(None)
    while True:
        seen = eeg.n_new_samples
        eeg.acquire()
        if eeg.n_new_samples != seen:
            epochs.acquire()
            if epochs.n_new_epochs:
                publish(decoder.predict_proba(epochs.get_data(1))[0].tolist())
            events.acquire()
        time.sleep(0.001)


def subscribe(endpoints: list[str]) -> None:
    """Print each decision's endpoint and its time of arrival."""
    poller, names = zmq.Poller(), {}
    for endpoint in endpoints:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        socket.subscribe(b"decision ")
        socket.connect(endpoint)
        poller.register(socket, zmq.POLLIN)
        names[socket] = endpoint
    while True:
        for ready, _ in poller.poll():
            ready.recv()
            print(names[ready], time.monotonic(), flush=True)


def main() -> None:
    if sys.argv[1] == "subscriber":
        subscribe(sys.argv[2:])
    kind, name, endpoint, folder = sys.argv[1:]
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PUB)
    socket.bind(endpoint)

    def publish(probabilities: object) -> None:
        socket.send_string(f"decision {json.dumps({'probabilities': probabilities})}")

    decoder = None if kind == "relay" else static_decoder(Path(folder))
    (behind_mne_lsl if kind == "mne-lsl" else plain)(name, publish, decoder)


if __name__ == "__main__":
    main()
