"""The manual's commands and examples work, and its links lead somewhere."""

import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import cv2
import pytest

from mdcvideo import VideoFormat
from mdcvideo.cli import mdc
from mdcvideo.media.writing import write_video
from tests.clips import moving

ROOT = Path(__file__).parents[1]
PAGES = sorted(path.relative_to(ROOT).as_posix() for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
ONLY_PARSED = ("sweep", "report", "send", "receive", "demo")
"""These take minutes or a second machine. Their own tests run them."""
PRELUDES = {"docs/schemes/stills.md": "import cv2, mdcvideo\npixels = cv2.imread('photo.png')\n"}
"""Code that defines the names which a page's Python examples take for granted."""


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def commands(page):
    """The words of each mdc command, and whether it stands alone on its line."""
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        parts = re.split(r" [|&;] ?| [<>] ", re.sub(r"\s#.*", "", line))
        for words in map(shlex.split, parts):
            if words[:1] == ["mdc"]:
                yield words[1:], len(parts) == 1


def parse(command, words):
    """Check a command line's flags without running it."""
    context = command.make_context("mdc", [*words], resilient_parsing=isinstance(command, click.Group))
    if isinstance(command, click.Group):
        parse(command.get_command(context, words[0]), words[1:])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with the files that the manual's examples name."""
    monkeypatch.chdir(tmp_path)
    format = VideoFormat(64, 48)
    write_video("clip.y4m", format, moving(format, 150))
    write_video("clip_64x48_30fps.yuv", format, moving(format, 20))
    cv2.imwrite("photo.png", moving(VideoFormat(128, 96), 1)[0][0])
    Path("key").write_text("a secret of over sixteen bytes")
    for name in ("configs", "sample_media"):
        shutil.copytree(ROOT / name, name)


def run_python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, check=False)
    assert done.returncode == 0, (arguments, done.stderr)


@pytest.mark.parametrize("page", [page for page in PAGES if any(commands(page)) or blocks(page, "python")])
def test_commands_and_examples_run(page, folder):
    for words, alone in commands(page):
        parse(mdc, words)
        assert all((ROOT / word).exists() for word in words if word.startswith("configs/"))
        if alone and words[0] not in ONLY_PARSED:
            run_python("-m", "mdcvideo", *words)
    for example in blocks(page, "python"):
        run_python("-c", PRELUDES.get(page, "") + example)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", (ROOT / page).read_text("utf-8"))
    assert [each for each in targets if not (ROOT / page).parent.joinpath(each).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page for page in PAGES if page != "README.md" and f"({page})" not in readme] == []


@pytest.mark.parametrize(("page", "least"), [("docs/architecture.md", 25), ("docs/walkthrough.md", 18)])
def test_the_functions_that_a_page_names_exist(page, least):
    names = re.findall(r"`([a-z]+\.\w+\.[\w.]+)`", (ROOT / page).read_text("utf-8"))
    assert len(names) > least
    assert all(callable(pkgutil.resolve_name(f"mdcvideo.{name}")) for name in names)
