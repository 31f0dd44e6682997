"""The papers' methods on a dozen trials, with a shift to follow.

The EEG is simulated, so this shows how to compare them, and not which is best.
"""

from sklearn.pipeline import make_pipeline

import bci_stream
from bci_stream.methods import MPMLDA, AdaptiveCSP, BandPass, RegularisedCSP, ShiftDetector

band_pass = BandPass((8, 30), rate_hz=250)
X_old, y_old = bci_stream.simulate_epochs(40, run=1)
X, y = bci_stream.simulate_epochs(72, run=2, shift_at=32)
train, test = slice(12), slice(12, None)  # always train on earlier trials, and test on later ones

history = [(band_pass.fit_transform(X_old), y_old)]
methods = {
    "NincACSP": AdaptiveCSP(memory="none"),
    "IncACSP-I": AdaptiveCSP(memory="predicted"),
    "IncACSP-II": AdaptiveCSP(memory="both"),
    "RCSP": RegularisedCSP(history),
    "ICA-RCSP": RegularisedCSP(history, ica=True),
    "MPMLDA": MPMLDA(),
}
for name, method in methods.items():
    pipeline = make_pipeline(band_pass, method).fit(X[train], y[train])
    print(f"{name:12}{pipeline.score(X[test], y[test]):.0%}")

# The detector needs features under filters that stay fixed, as RCSP's do.
features = make_pipeline(band_pass, RegularisedCSP()).fit(X_old, y_old)
detector = ShiftDetector("distance", significance=0.01).fit(features.transform(X_old), y_old)
for trial, x in enumerate(features.transform(X)):
    if detector.update(x):
        print(f"A shift is confirmed at trial {trial}. The cap slipped at trial 32.")
