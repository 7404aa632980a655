import json
import signal
import socket
import subprocess
import sys
import time

import pytest
from click.testing import CliRunner

import mdcvideo
from mdcvideo.cli import mdc
from tests.media.cameras import filming, free_port, identify, scene

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("udp://127.0.0.1:{}", "udp://127.0.0.1:{}"),
        (
            "srt://127.0.0.1:{}?passphrase=opensesame42&connect_timeout=100000",
            "srt://127.0.0.1:{}?passphrase=opensesame42&mode=listener",
        ),
    ],
    ids=["udp", "srt"],
)
def test_a_camera_is_sent_until_ctrl_c_and_then_summed_up(tmp_path, ours, theirs):
    port, pictures, seen = free_port(), scene(0), set()
    with (
        mdcvideo.receive([0, 0], wait=300, timeout=60) as receiver,
        filming(tmp_path, theirs.format(port)),
    ):
        paths = [word for address in receiver.addresses for word in ("--to", address)]
        flags = ["--camera", ours.format(port), "--bitrate", "2000", "--json", *paths]
        with subprocess.Popen(
            [sys.executable, "-m", "mdcvideo", "send", *flags], stdout=subprocess.PIPE, stderr=subprocess.PIPE
        ) as sender:
            try:
                deadline = time.monotonic() + 400
                for frame in receiver:
                    seen |= {identify(frame, pictures)} - {None}
                    if len(seen) == 20 or time.monotonic() > deadline:
                        break
            finally:
                sender.send_signal(signal.SIGINT)
            result, said = sender.communicate(timeout=60)
    sent = json.loads(result)
    assert len(seen) == 20 and sent["frames"] - sent["dropped_frames"] >= 20
    assert sender.returncode == 130
    assert b"128x96 at 25 frames/s" in said and b"opensesame" not in said


def test_a_camera_stops_after_the_frames_asked_for(tmp_path):
    address = f"udp://127.0.0.1:{free_port()}"
    with mdcvideo.receive(0) as receiver, filming(tmp_path, address):
        flags = ["--camera", address, "--frames", "5", "--bitrate", "500", "--to", receiver.addresses[0]]
        sent = json.loads(CliRunner().invoke(mdc, ["send", *flags, "--json"]).stdout)
    assert sent["frames"] - sent["dropped_frames"] == 5


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("send {} --to {to}", "only `mdc send --camera` opens"),
        ("send clip {} --to {to}", "only `mdc send --camera` opens"),
        ("encode {} -o out", "only `mdc send --camera` opens"),
        ("send clip --camera {} --to {to}", "either IN or --camera"),
        ("send --to {to}", "either IN or --camera"),
        ("send --camera {} --to {to}", "--bitrate"),
        ("send --camera {} --to {to} --bitrate 500 --scheme tunable", "use --scheme live"),
        ("send --camera {} --to {to} --bitrate 500 --skip 2", "--skip is for a file"),
        ("send --camera {} --to {to} --bitrate 500 --camera-option tcp", "KEY=VALUE"),
        ("send clip --to {to} --camera-option a=b", "needs --camera"),
    ],
)
def test_a_wrong_command_opens_no_address_and_shows_no_password(tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as server, mdcvideo.receive(0) as receiver:
        address = f"rtsp://admin:hunter2@127.0.0.1:{server.getsockname()[1]}/main"
        result = CliRunner().invoke(mdc, words.format(address, to=receiver.addresses[0]).split())
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    said = result.output + str(result.exception)
    assert result.exit_code and cause in said and "hunter2" not in said
