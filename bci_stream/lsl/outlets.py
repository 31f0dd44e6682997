"""Outlets for EEG and for text."""

from typing import Any

from bci_stream.lsl.network import liblsl
from bci_stream.sources.layout import Layout


def eeg_outlet(name: str, layout: Layout, speed: float = 1.0, source_id: str | None = None) -> Any:
    """An mne-lsl outlet of doubles, so that a replay loses no precision."""
    from mne_lsl.lsl import StreamInfo, StreamOutlet

    info = StreamInfo(name, "EEG", len(layout.labels), layout.rate_hz, "float64", source_id or name)
    info.desc.append_child_value("replay_speed", repr(speed))
    channels = info.desc.append_child("channels")
    for fields in zip(layout.labels, layout.types, layout.units, strict=True):
        channel = channels.append_child("channel")
        for key, value in zip(("label", "type", "unit"), fields, strict=True):
            channel.append_child_value(key, value)
    return StreamOutlet(info, max_buffered=600)


def text_outlet(name: str, kind: str = "Markers", source_id: str | None = None) -> Any:
    """A pylsl outlet with one string channel."""
    lsl = liblsl()
    return lsl.StreamOutlet(lsl.StreamInfo(name, kind, 1, 0.0, "string", source_id or name))


def push(outlet: Any, samples: Any, stamps: Any) -> None:
    """Push to an `eeg_outlet`, with a stamp for each sample."""
    if len(stamps) == 1:
        outlet.push_sample(samples[0], float(stamps[0]))
    elif len(stamps):
        outlet.push_chunk(samples, stamps)
