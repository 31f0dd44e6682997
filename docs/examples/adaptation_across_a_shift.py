"""What adaptation is worth when the cap slips. The EEG is simulated."""

from matplotlib import pyplot

import bci_stream

model = bci_stream.train(bci_stream.simulate(40), ["left", "right"])
sitting = bci_stream.simulate(70, run=2, shift_at=30)

frozen = bci_stream.evaluate(model, sitting, adapt=False)
adapting = bci_stream.evaluate(model, sitting)
print(f"Frozen: {frozen.accuracy:.0%}. Adapting: {adapting.accuracy:.0%}.")

figure, (top, middle, bottom) = pyplot.subplots(
    3, figsize=(9, 8), layout="constrained", sharex=True
)
figure.suptitle("Simulated EEG: the cap slips at trial 30")
frozen.plot_accuracy(top).set_title("Frozen")
adapting.plot_accuracy(middle).set_title("Adapting")
adapting.plot_shifts(bottom).set_title("The shift detector's chart")
figure.savefig("adaptation.png")
