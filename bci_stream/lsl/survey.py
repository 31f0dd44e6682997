"""Listen to every live stream for a few seconds, to say what it is."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bci_stream.config import Settings
from bci_stream.errors import UserError
from bci_stream.lsl.discovery import Scanner
from bci_stream.lsl.inlets import EegInlet, MarkerInlet
from bci_stream.lsl.network import confine
from bci_stream.recordings.recording import Recording
from bci_stream.sources.intake import Intake
from bci_stream.sources.streams import eeg_candidates, marker_streams

_LOOK_S = 1.0
_LISTEN_S = 3.0


@dataclass(frozen=True)
class Survey:
    streams: list[dict[str, Any]]
    recordings: list[Recording]
    reach: str


def survey(settings: Settings) -> Survey:
    reach = confine(settings.network)
    streams = Scanner().look(_LOOK_S)
    roles = dict.fromkeys(streams, "other")
    sources: list[tuple[EegInlet, list[MarkerInlet]]] = []
    for stream in eeg_candidates(streams, settings.stream):
        try:
            Intake(stream.layout, settings)
            markers = []
            for source in marker_streams(streams, stream, settings.markers):
                roles[source] = "markers"
                with suppress(ConnectionError):
                    mask, field = settings.trigger_mask, settings.marker_field
                    markers.append(MarkerInlet(source, lambda: None, mask, field))
            sources.append((EegInlet(stream, lambda: None), markers))
            roles[stream] = "EEG"
        except (ConnectionError, UserError) as error:
            roles[stream] = str(error)
    inlets = [inlet for eeg, markers in sources for inlet in (eeg, *markers)]
    for inlet in inlets:
        inlet.start()
    time.sleep(_LISTEN_S if inlets else 0)
    for inlet in inlets:
        inlet.close()
    for inlet in inlets:
        inlet.join()
    recordings = []
    for eeg, markers in sources:
        chunk = eeg.read(eeg.backlog, float("-inf"))
        if chunk is None or len(chunk.stamps) < 2:
            roles[eeg.stream] = "EEG, but it sends no samples"
            continue
        heard = tuple(marker for inlet in markers for marker, _ in inlet.arrivals)
        recordings.append(Recording(eeg.stream.layout, chunk.samples, chunk.stamps, heard))
    described = [
        {
            "name": stream.name,
            "type": stream.kind,
            "channels": len(stream.layout.labels),
            "rate": stream.layout.rate_hz,
            "role": "markers" if stream.is_text else role,
        }
        for stream, role in roles.items()
    ]
    return Survey(described, recordings, reach)
