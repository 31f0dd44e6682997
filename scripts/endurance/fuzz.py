"""Fuzz one of our own parsers, guided by coverage, from simulated samples.

    python -m scripts.endurance.fuzz PARSER FOLDER [--seconds 600]

It needs `pip install atheris`. An input that raises anything but UserError is kept in FOLDER, once
for each place that raised. An input that takes over a minute ends the run.
"""

import argparse
import io
import os
import sys
import traceback
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np

STORED = Path(__file__).parents[2] / "tests/stored"
_ROWS = np.arange(80)
_EEG = np.random.default_rng(0).normal(0, 20, (len(_ROWS), 4)).round(1)
_BCI2000 = (
    "BCI2000V= 1.1 HeaderLen= 400 SourceCh= 3 StatevectorLen= 2 DataFormat= int16\r\n"
    "[ State Vector Definition ]\r\nTargetCode 4 0 0 0\r\nSourceTime 8 0 1 0\r\n"
    "[ Parameter Definition ]\r\nSource int SamplingRate= 250Hz\r\n"
    "Source floatlist SourceChGain= 3 0.1 1muV 1\r\nSource floatlist SourceChOffset= 3 0 0 4\r\n"
    "Source list ChannelNames= { a b } C3 EEG%20C4\r\n"
)
Parse = Callable[[bytes], object]


def _table(header: str, *columns: object, delimiter: str = ",") -> bytes:
    np.savetxt(text := io.BytesIO(), np.c_[columns], "%.13g", delimiter, header=header, comments="")
    return text.getvalue()


def _text_samples() -> list[bytes]:
    cues, unix = _ROWS % 30 == 9, 1.7e9 + _ROWS / 200
    muse = [f"10:00:{row / 256:06.3f},{a},{b},/Marker/1" for row, (a, b) in enumerate(_EEG[:, :2])]
    emotiv = "title:a, sampling rate:eeg_200\nTimestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,Marker"
    openvibe = b"Time:250Hz,C3,Event Id,Event Date\n0,1,,\n0.004,2,769:770,0.004:0.005\n0.008,1,,\n"
    return [
        _table("time,C3,Cz,C4,Pz,marker\ns,uV,uV,uV,uV,-", _ROWS // 4 / 64, _EEG, cues),
        _table("%Sample Rate = 250\nCounter;1;2;3;4", _ROWS, _EEG, delimiter=";").replace(
            b".", b","
        ),
        _table("", _ROWS // 2, _EEG, np.zeros((len(_ROWS), 8)), unix, cues, delimiter="\t"),
        _table("", _ROWS, _EEG, _EEG, cues, 1000 * unix, cues),
        _table("%OpenBCI\n%Number of channels = 4\n%Sample Rate = 200 Hz", _ROWS, _EEG, unix),
        _table(emotiv, unix, _ROWS, cues, _EEG[:, 0], cues),
        "\n".join(["TimeStamp,RAW_TP9,RAW_TP10,Elements", *muse]).encode(),
        openvibe,
    ]


def _reader(folder: Path, written: str, opened: str | None = None) -> Parse:
    from bci_stream.config import Settings
    from bci_stream.recordings.read import read_recording

    def parse(data: bytes) -> object:
        (folder / written).write_bytes(data)
        return read_recording(folder / (opened or written), Settings()).engine_input(Settings())

    return parse


def _model(folder: Path) -> tuple[Parse, list[bytes]]:
    """A zip's checksums would refuse nearly every change, so most inputs replace one member."""
    from bci_stream.store.models.file import load_model

    with zipfile.ZipFile(STORED / "version-2/dsa.bci") as sample:
        members = {name: sample.read(name) for name in sample.namelist()}

    def parse(data: bytes) -> object:
        replaced, _, body = data.partition(b"\n")
        (path := folder / "model.bci").write_bytes(data)
        if (name := replaced.decode("latin-1")) in members:
            with zipfile.ZipFile(path, "w") as file:
                for own, content in (members | {name: body}).items():
                    file.writestr(own, content)
        return load_model(path)

    samples = [name.encode() + b"\n" + content for name, content in members.items()]
    return parse, [*samples, (STORED / "version-2/dsa.bci").read_bytes()]


def _target(parser: str, folder: Path) -> tuple[Parse, list[bytes]]:
    import_module("bci_stream.recordings.text.reader")
    import_module("bci_stream.recordings.xdf.reader")
    if parser == "model":
        return _model(folder)
    if parser == "text":
        return _reader(folder, "eeg.csv"), _text_samples()
    if parser == "bci2000":
        frames = (10 * _EEG).astype("<i2").tobytes()
        return _reader(folder, "eeg.dat"), [_BCI2000.ljust(400).encode() + frames]
    if parser == "xdf":
        with zipfile.ZipFile(STORED / "version-2/session.zip") as session:
            return _reader(folder, "eeg.xdf"), [session.read("session/eeg-001.xdf")[:12_000]]
    (folder / "a.csv").write_bytes(_text_samples()[0])
    tables = {
        "a_events.tsv": b"onset\tduration\ttrial_type\tvalue\n0.04\t0\tleft\t1\n0.2\t1\tBAD\tn/a\n",
        "a_channels.tsv": b"name\ttype\tunits\tstatus\nC3\tEEG\tuV\tbad\nCz\tEOG\tV\tgood\n",
    }
    readers = [_reader(folder, name, "a.csv") for name in tables]

    def parse(data: bytes) -> object:
        for name, content in tables.items():
            (folder / name).write_bytes(content)
        return readers[b"name" in data[:20]](data)

    return parse, list(tables.values())


def main() -> None:
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("parser", choices=["text", "bids", "bci2000", "xdf", "model"])
    command.add_argument("folder", type=Path)
    command.add_argument("--seconds", type=int, default=600)
    arguments = command.parse_args()
    atheris, folder = import_module("atheris"), arguments.folder.absolute() / arguments.parser
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    with atheris.instrument_imports(include=["bci_stream"]):
        parse, samples = _target(arguments.parser, folder)
        refusal = import_module("bci_stream.errors").UserError
    for number, sample in enumerate(samples):
        (corpus / f"sample-{number}").write_bytes(sample)

    def try_input(data: bytes) -> None:
        try:
            with suppress(refusal), warnings.catch_warnings(action="ignore"):
                parse(data)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = [frame for frame in frames if "bci_stream" in frame.filename][-1]
            kept = folder / f"found-{Path(place.filename).stem}-{place.lineno}"
            if not kept.exists():
                kept.write_bytes(data)
                print(f"Found {kept.name}: {error!r:.200}", flush=True)

    os.chdir(folder)
    limits = [f"-max_total_time={arguments.seconds}", "-timeout=60", "-rss_limit_mb=4096"]
    atheris.Setup([sys.argv[0], str(corpus), *limits], try_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
