"""Each paper's method alone, as a scikit-learn estimator over the code that the service runs."""

from bci_stream.methods.adaptive_csp import AdaptiveCSP
from bci_stream.methods.band_pass import BandPass
from bci_stream.methods.mpmlda import MPMLDA
from bci_stream.methods.regularised_csp import RegularisedCSP
from bci_stream.methods.shift_detector import ShiftDetector

__all__ = ["MPMLDA", "AdaptiveCSP", "BandPass", "RegularisedCSP", "ShiftDetector"]
