import pytest

from mdcvideo.errors import MediaError
from mdcvideo.media import ffmpeg
from mdcvideo.media.addresses import masked, without_secrets


@pytest.mark.parametrize(
    ("address", "shown"),
    [
        ("udp://127.0.0.1:5000", "udp://127.0.0.1:5000"),
        ("udp://@:5000", "udp://@:5000"),
        ("/dev/video0", "/dev/video0"),
        ("rtsp://admin:hunter2@camera:554/main", "rtsp://***@camera:554/main"),
        ("rtsp://admin:hun@ter/2@camera/main", "rtsp://***@camera/main"),
        ("rtsp://admin:hun?ter2@camera/main", "rtsp://***"),
        ("rtsp://camera/user=admin_password=hunter2", "rtsp://camera/user=***"),
        ("srt://[::1]:9000?mode=caller&passphrase=hunter2", "srt://[::1]:9000?***"),
        ("srt://camera:9000?passphrase=hun@ter2", "srt://***"),
    ],
)
def test_an_address_is_shown_without_its_secrets(address, shown):
    assert masked(address) == shown
    assert without_secrets(f"Error opening {address}.", address) == f"Error opening {shown}."


def test_a_password_is_hidden_when_quoted_alone_decoded_or_in_pieces():
    address = "rtsp://admin:open/sesame@camera/main?token=two%20words"
    message = "tcp://admin:open failed: 'sesame', 'two words'"
    assert without_secrets(message, address) == "tcp://admin:*** failed: '***', '***'"


def test_the_log_of_ffmpeg_has_no_password():
    address = "rtsp://admin:hunter2@127.0.0.1:9/main?token=swordfish"
    with ffmpeg.Ffmpeg(["-protocol_whitelist", "file", "-i", address]) as child:
        assert child.finish()
    said = "\n".join(child.log + child.errors)
    assert "rtsp://***@127.0.0.1:9/main?***" in said
    assert "hunter2" not in said
    assert "swordfish" not in said


@pytest.mark.parametrize("feature", [("protocol", "udp"), ("demuxer", "rtsp"), ("encoder", "libx264")])
def test_the_bundled_ffmpeg_is_preferred(feature):
    assert ffmpeg.executable_with(*feature) == ffmpeg.executable()


def test_the_systems_ffmpeg_stands_in_or_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setattr(ffmpeg, "_listed", lambda program, kind: ["srt"] if program == "system" else [])
    monkeypatch.setattr(ffmpeg.shutil, "which", lambda name: "system")
    assert ffmpeg.executable_with("protocol", "srt") == "system"
    monkeypatch.setattr(ffmpeg.shutil, "which", lambda name: None)
    with pytest.raises(MediaError, match="protocol srt; install"):
        ffmpeg.executable_with("protocol", "srt")
