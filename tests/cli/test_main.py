import json
import os
import signal
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from mdcvideo.cli import COMMANDS, console, mdc

# A command of the test's own, run by the real `main`.
PROGRAM = """
import itertools, sys, time, types, warnings
import click
from mdcvideo import cli
from mdcvideo.errors import *

def write(path, pause=0):
    import numpy
    from mdcvideo.media.format import VideoFormat
    from mdcvideo.media.writing import write_video
    def frames():
        for number in itertools.count():
            yield (numpy.zeros((64, 64), "uint8"),)
            if pause:
                print("started", flush=True)
                time.sleep(pause)
    write_video(path, VideoFormat(64, 64, chroma="mono"), frames(), overwrite=True)

@click.command()
@click.argument("code")
def command(code):
    exec(code)

cli.COMMANDS["job"] = ""
sys.modules["mdcvideo.cli.job"] = types.SimpleNamespace(command=command)
cli.main()
"""
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def job(code):
    return [sys.executable, "-c", PROGRAM, "job", code]


def run(command, **variables):
    done = subprocess.run(command, **PIPES, text=True, env=os.environ | variables, timeout=60)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_load_nothing_heavy(flag):
    status, out, imports = run([sys.executable, "-X", "importtime", "-m", "mdcvideo", flag])
    assert status == 0 and "mdc" in out
    assert "click" in imports and "numpy" not in imports and "numba" not in imports


def test_y4m_needs_no_other_library(tmp_path):
    code = "import sys, mdcvideo.media.reading, mdcvideo.media.writing; print(*sys.modules)"
    loaded = set(run([sys.executable, "-c", code])[1].split())
    assert "numpy" in loaded and not loaded & {"cv2", "imageio_ffmpeg", "tqdm", "numba"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_listed_command_exists(name):
    assert mdc.get_command(mdc.make_context("mdc", [name]), name).help


@pytest.mark.parametrize(
    ("words", "offered"), [("mdc comp", "compare"), ("mdc compare --per", "--per-frame")]
)
def test_the_shell_can_complete(words, offered):
    shell = {"_MDC_COMPLETE": "bash_complete", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    assert run([sys.executable, "-m", "mdcvideo"], **shell)[1] == f"plain,{offered}\n"


@pytest.mark.parametrize(
    ("code", "status", "message"),
    [
        ("raise MediaError('a\\x1b[2Jb')", 1, "error: a\\x1b[2Jb\n"),
        ("raise SettingsError('bad')", 2, "error: bad\n"),
        ("raise OSError(28, 'No space', 'a')", 1, "error: a: No space\n"),
        ("raise MemoryError", 1, "error: out of memory"),
        ("warnings.warn('a\\nb', MdcWarning)", 0, "warning: a\\nb\n"),
    ],
)
def test_trouble_is_one_line_and_a_status(code, status, message):
    found, out, err = run(job(code))
    assert (found, out, err.count("\n")) == (status, "", 1) and err.startswith(message)


def test_a_mistyped_command_gets_the_nearest():
    status, _, err = run([sys.executable, "-m", "mdcvideo", "compair"])
    assert (status, err.count("\n")) == (2, 2) and "Did you mean compare?" in err


@pytest.mark.parametrize(("stop", "name"), [(signal.SIGINT, "a.y4m"), (signal.SIGTERM, "a.mp4")])
def test_an_interrupt_leaves_the_earlier_file_and_no_other(tmp_path, stop, name):
    (tmp_path / name).write_bytes(b"earlier")
    with subprocess.Popen(job(f"write({str(tmp_path / name)!r}, pause=60)"), **PIPES) as process:
        process.stdout.readline()
        process.send_signal(stop)
        assert (process.wait(), process.stderr.read()) == (130, b"error: interrupted\n")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


def test_a_write_that_runs_out_of_room_leaves_the_earlier_file(tmp_path):
    (tmp_path / "a.y4m").write_bytes(b"earlier")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)); "
    status, _, err = run(job(f"{limit}write({str(tmp_path / 'a.y4m')!r})"))
    assert (status, err) == (1, f"error: cannot write {tmp_path / 'a.y4m'}: File too large\n")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


@pytest.mark.parametrize("code", ["write('-')", "while True: print('YUV4MPEG2')"])
def test_a_closed_pipe_ends_quietly(code):
    with subprocess.Popen(job(code), **PIPES) as process:
        assert process.stdout.read(9) == b"YUV4MPEG2"
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (0, b"")


def test_json_is_strict(capsys):
    console.print_json(
        {"a": float("inf"), "b": np.array([1.5, np.nan]), "c": np.int64(2), "d": Fraction(1, 2)}
    )
    assert json.loads(capsys.readouterr().out) == {"a": None, "b": [1.5, None], "c": 2, "d": 0.5}


def test_a_table_aligns_numbers_right_and_escapes_text(capsys):
    console.print_table([["a\x07", 5.25], ["b", 10.25]], ["name", "rate"])
    assert capsys.readouterr().out == "name    rate\na\\x07   5.25\nb      10.25\n"


@pytest.mark.parametrize(("terminal", "quiet"), [(True, False), (True, True), (False, False)])
def test_progress_shows_only_on_a_terminal(capsys, monkeypatch, terminal, quiet):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with console.progress_bar("working", 2, quiet) as advance:
        advance(2)
    assert ("working" in capsys.readouterr().err) == (terminal and not quiet)
