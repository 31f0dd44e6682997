"""The streaming decoder in a loop of your own. The EEG is simulated."""

import bci_stream

model = bci_stream.train(bci_stream.simulate(40), ["left", "right"])
raw = bci_stream.simulate(8, run=2)
samples_uv, stamps_s = raw.get_data(units="uV").T, raw.times
cues = list(zip(raw.annotations.description, raw.annotations.onset, strict=True))

online = bci_stream.OnlineDecoder(model, rate_hz=250, channels=raw.ch_names, early=True)
for start in range(0, len(stamps_s), 10):  # an amplifier might send 10 samples at a time
    chunk = slice(start, start + 10)
    while cues and cues[0][1] <= stamps_s[start]:
        online.mark(*cues.pop(0))
    for decision in online.feed(samples_uv[chunk], stamps_s[chunk]):
        if decision.label is None:
            print(f"Cued {decision.cue}: withheld, {decision.reason}")
        else:
            print(f"Cued {decision.cue}: {decision.label}, after {decision.decided_s:.1f} s")

online.checkpoint().save("adapted.bci")  # to begin the next sitting with
