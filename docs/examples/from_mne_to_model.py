"""From an MNE recording to a model, and its score on a later run. The EEG is simulated."""

from matplotlib import pyplot

import bci_stream

# For your own EEG: mne.io.read_raw("run-1.edf"). Leave it unfiltered.
calibration = bci_stream.simulate(40, channels=16, run=1)
later = bci_stream.simulate(20, channels=16, run=2)

# Each class's name, and the annotation that cues it.
classes = {"left": "left", "right": "right"}
model = bci_stream.train(calibration, classes, window=(0.5, 3.5))
print(f"Cross-validated: {model.accuracy:.0%}, where chance could reach {model.chance:.0%}")
model.save("model.bci")

result = bci_stream.evaluate(bci_stream.load_model("model.bci"), later)
print(f"On the later run: {result.accuracy:.0%}")

# Imagining a hand should show over the opposite motor cortex.
model.plot_patterns()
pyplot.savefig("patterns.png")
