"""The manual's commands run, and its reference is that of the code."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path

import pytest

import bci_stream
from bci_stream.link.sockets import free_endpoint
from bci_stream.recordings.simulate import Participant
from tests.support.rig import (
    COMMAND,
    PATIENCE_S,
    ROOT,
    cli,
    free_port,
    python,
    refusal,
    save_xdf,
    until,
)

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text("utf-8"))


def file_name(block, otherwise):
    """A block's first line may name its file."""
    named = re.match(r"# ([\w-]+\.\w+)\n", block)
    return named[1] if named else otherwise


SCRIPTS = [
    pytest.param(page, block, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, block in enumerate(blocks(page, "sh"))
    if block.startswith("bci-stream")
]


# After a block: say so, wait for the test's word, and see that each background job ends well.
EPILOGUE = """
touch pasted
read -r
for job in $started; do kill "$job" 2>/dev/null || true; done
for job in $started; do wait "$job"; done
"""


def end_group(leader):
    with suppress(ProcessLookupError):
        os.killpg(leader.pid, signal.SIGKILL)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the blocks are for a POSIX shell")
@pytest.mark.parametrize(("page", "block"), SCRIPTS)
def test_the_commands_run_as_pasted(rig, model_file, page, block):
    """Nothing waits between lines. Ports are moved, so that tests can run side by side."""
    person = Participant(channels=8, rate_hz=250, seed=7, strength=0.4)
    for number in (1, 2, 3):
        save_xdf(person.record(person.cues(8)), rig.folder / f"run-{number}.xdf")
    shutil.copy(model_file, rig.folder / "model.bci")
    for text in blocks(page, "toml"):
        (rig.folder / file_name(text, "cohort.toml")).write_text(text)
    for code in blocks(page, "python"):
        if file_name(code, "").startswith("make_"):
            subprocess.run([sys.executable, "-c", code], cwd=rig.folder, check=True)
    env = {
        "BCI_STREAM_PUBLISH": free_endpoint(),
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    }
    heard = rig.listener(env["BCI_STREAM_PUBLISH"])
    script = block.replace("9464", str(free_port()))
    script = script.replace("bci-stream console", f"bci-stream console --port {free_port()}")
    script = script.replace("&\n", '& started="$started $!"\n')
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "start_new_session": True}
    shell = rig.start(script + EPILOGUE, command=("bash", "-ec"), env=env, **options)
    rig.callback(end_group, shell)
    pasted, patience_s = rig.folder / "pasted", PATIENCE_S * block.count("bci-stream")
    until(lambda: pasted.exists() or shell.poll() is not None, "the last line", patience_s)
    assert shell.poll() is None
    if "bci-stream run" in block:
        heard.wait("status", 20, after=len(heard.messages))
    if "bci-stream replay" in block:
        heard.wait("status", state="ready")
    if "bci-stream arm" in block:
        heard.wait("status", armed=True)
    shell.communicate(b"\n", PATIENCE_S)
    assert shell.returncode == 0


def test_every_other_block_calls_a_script_that_exists():
    """Those install the package, or measure for hours."""
    others = [b for page in PAGES for b in blocks(page, "sh") if not b.startswith("bci-stream")]
    for line in "".join(others).splitlines():
        program, script, module, *_ = *line.split(), ""
        exists = find_spec(module) if script == "-m" else (ROOT / script).is_file()
        assert (program in ("python", "python3"), bool(exists)) == (True, True), line


def test_ci_runs_the_readmes_two_commands_before_it_installs_anything():
    lines = (ROOT / ".ci/run").read_text().splitlines()
    commands = [line for line in lines if re.match(r"\s*(python3|apt-get|pip) ", line)]
    assert commands[:2] == blocks(ROOT / "README.md", "sh")[0].splitlines()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem
)
def test_a_pages_python_runs_from_top_to_bottom(page, tmp_path):
    code = "".join(blocks(page, "python")).replace("tcp://127.0.0.1:5556", free_endpoint())
    assert python("-c", code, cwd=tmp_path)


@pytest.mark.slow
def test_the_reference_is_current_and_links_lead_somewhere(tmp_path):
    copy = shutil.copytree(ROOT / "docs", tmp_path / "docs")
    subprocess.run([sys.executable, "-m", "scripts.reference", copy], check=True, cwd=ROOT)
    for path in copy.glob("*.*"):
        assert path.read_bytes() == (ROOT / "docs" / path.name).read_bytes(), path.name
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), (page.name, link)
    described = (ROOT / "docs/python.md").read_text().splitlines()
    for module in (bci_stream, bci_stream.methods):
        assert {f"::: {module.__name__}.{name}" for name in module.__all__} <= set(described)


@pytest.mark.slow
def test_a_method_takes_one_file_and_one_preset(calibration, sitting, tmp_path):
    shutil.copytree(ROOT / "bci_stream", tmp_path / "bci_stream")
    page = ROOT / "docs/architecture.md"
    for text in (*blocks(page, "py"), *blocks(page, "toml")):
        (tmp_path / text.splitlines()[0].removeprefix("# ")).write_text(text)
    earlier, later = (save_xdf(r, tmp_path / f"{id(r)}.xdf") for r in (calibration, sitting))
    in_the_copy = {"cwd": tmp_path, "afresh": True}
    classes = ("--class", "left=left", "--class", "right=right")
    cli("train", earlier, *classes, "--preset", "nearest-mean", "--out", "m.bci", **in_the_copy)
    result = cli("evaluate", later, "--model", "m.bci", "--json", **in_the_copy)
    assert json.loads(result.stdout)["accuracy"] > 0.8
    assert "'nearest-mean', which" in refusal("evaluate", later, "--model", tmp_path / "m.bci")


def test_the_map_from_the_papers_names_real_functions():
    page = (ROOT / "docs/architecture.md").read_text()
    for file in re.findall(r"`([\w/]+\.py)`", page.partition("## Folders")[0]):
        assert (ROOT / "bci_stream" / file).is_file()
    papers = page.partition("## From the papers")[2]
    rows = re.findall(r"\| `([\w/]+)\.py` \| (`.*`) \|", papers)
    assert len(rows) > 10
    for file, names in rows:
        module = import_module(f"bci_stream.decoding.{file.replace('/', '.')}")
        assert all(callable(attrgetter(name)(module)) for name in re.findall(r"`(.*?)`", names))


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [COMMAND[0], "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "zmq", "rich.console"}
