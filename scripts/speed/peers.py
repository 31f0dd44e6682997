"""The pipelines that the benchmark races, and its subscriber. Each runs as a process of its own.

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
    """MNE's CSP with six filters, and LDA, on the calibration that the benchmark saved."""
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


class Windows:
    """Keeps the filtered chunks (channels, time), and decides when a cue's window has closed."""

    def __init__(self, name: str, publish: Publish, decoder: Any | None) -> None:
        self._cues = _inlet(f"{name}-markers")
        self._publish, self._decoder = publish, decoder
        self._recent: deque[Array] = deque(maxlen=1024)
        self._ends: deque[float] = deque()

    def take(self, chunk: Array, last_stamp: float, rate_hz: float) -> None:
        recent, ends = self._recent, self._ends
        recent.append(chunk)
        if ends and last_stamp >= ends[0]:
            ends.popleft()
            if self._decoder:
                length = round((STOP_S - START_S) * rate_hz)
                chunks = -(-length // chunk.shape[1]) + 8
                epoch = np.hstack([recent[i] for i in range(-min(chunks, len(recent)), 0)])
                self._publish(self._decoder.predict_proba(epoch[None, :, -length:])[0].tolist())
            else:
                self._publish(None)
        ends.extend(cue + STOP_S - 1.5 / rate_hz for cue in self._cues.pull_chunk()[1])


def _inlet(name: str) -> Any:
    inlet = liblsl().StreamInlet(liblsl().resolve_byprop("name", name, timeout=600)[0])
    inlet.open_stream()
    return inlet


def plain(name: str, publish: Publish, decoder: Any | None) -> None:
    """pylsl waking on the first sample, `sosfilt` and the decoder; without one, a bare relay."""
    from scipy.signal import sosfilt

    windows, eeg = Windows(name, publish, decoder), _inlet(name)
    rate_hz, channels = eeg.info().nominal_srate(), eeg.info().channel_count()
    design, state = band_pass(rate_hz), np.zeros((4, channels, 2))
    while True:
        samples, stamps = eeg.pull_chunk(1.0, 1024, min_samples=1, as_numpy=True)
        if not len(stamps):
            continue
        if decoder:
            samples, state = sosfilt(design, samples.T, zi=state)
        windows.take(samples, stamps[-1], rate_hz)


def behind_ezmsg(name: str, publish: Publish, decoder: Any) -> None:
    """ezmsg's inlet and filter, called one after the other with no graph between: its quickest."""
    import asyncio

    from ezmsg.lsl.inlet import LSLInfo, LSLInletProducer
    from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer

    windows = Windows(name, publish, decoder)
    inlet = LSLInletProducer(info=LSLInfo(name), use_lsl_clock=True, processing_flags=0)
    band = ButterworthFilterTransformer(axis="time", order=4, cuton=8, cutoff=30, coef_type="sos")

    async def run() -> None:
        while True:
            if (message := await inlet.__acall__()) is not None:
                axis, filtered = message.axes["time"], band(message).data.T
                last_stamp = axis.offset + axis.gain * (filtered.shape[1] - 1)
                windows.take(filtered, last_stamp, 1 / axis.gain)

    asyncio.run(run())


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
    {"mne-lsl": behind_mne_lsl, "ezmsg": behind_ezmsg}.get(kind, plain)(name, publish, decoder)


if __name__ == "__main__":
    main()
