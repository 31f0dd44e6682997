"""scripts/run.py, in a checkout whose Python only notes what it is asked to install."""

import ast
import shutil
import subprocess
import sys

import pytest

from tests.support.rig import ROOT

SCRIPTS = ROOT / "scripts"
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="its programs are shell scripts")


def checkout(folder, programs="bin", pip_status=0):
    root = folder / "a checkout"
    (root / "scripts").mkdir(parents=True)
    for name in ("run.py", "with_venv"):
        shutil.copy(SCRIPTS / name, root / "scripts")
    (root / "pyproject.toml").write_text("first")
    (root / ".venv" / programs).mkdir(parents=True)
    bodies = {
        "python": f'echo "$@" >> "{root}/installs"; exit {pip_status}',
        "pip": "",
        "bci-stream": 'printf "<%s>" "$@"; exit 7',
        "pytest": "",
    }
    for name, body in bodies.items():
        (program := root / ".venv" / programs / name).write_text(f"#!/bin/sh\n{body}\n")
        program.chmod(0o755)
    return root


def launch(root, *arguments, injected="pass"):
    code = f"import runpy, shutil, subprocess, sys; {injected}; del sys.argv[0]\n"
    code += "runpy.run_path(sys.argv[0], run_name='__main__')"
    command = [sys.executable, "-c", code, root / "scripts/run.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_it_installs_once_for_each_extra_and_each_change(tmp_path):
    root = checkout(tmp_path)
    for command in ("bci-stream", "bci-stream", "pytest", "pytest"):
        launch(root, command)
    (root / "pyproject.toml").write_text("second")
    launch(root, "bci-stream")
    installs = (root / "installs").read_text().splitlines()
    assert [line.partition(str(root))[2] for line in installs] == ["", "[dev]", ""]


def test_the_shell_wrapper_passes_on_arguments_and_status(tmp_path):
    command = [checkout(tmp_path) / "scripts/with_venv", "bci-stream", "a b", "$c"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.stdout, done.returncode) == ("<a b><$c>", 7)


def test_so_does_windows(tmp_path):
    windows = "import os, types; del os.execv; shutil.sys = types.SimpleNamespace(platform='');"
    windows += "sys.platform = 'win32'"
    done = launch(checkout(tmp_path, "Scripts"), "bci-stream", "a b", injected=windows)
    assert (done.stdout, done.returncode) == ("<a b>", 7)


def test_a_failed_install_is_named_and_tried_again(tmp_path):
    root = checkout(tmp_path, pip_status=1)
    for _ in range(2):
        done = launch(root, "bci-stream")
        assert (done.stdout, "The install failed" in done.stderr) == ("", True)


def test_an_old_python_gets_one_line(tmp_path):
    ast.parse((SCRIPTS / "run.py").read_text(), feature_version=(3, 6))
    done = launch(checkout(tmp_path), "bci-stream", injected="sys.version_info = (3, 9, 2)")
    (line,) = done.stderr.splitlines()
    assert "Python 3.9, and bci-stream needs 3.11" in line
