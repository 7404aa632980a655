import mdcvideo
from mdcvideo import VideoFormat
from mdcvideo.media.picture import to_picture
from mdcvideo.schemes.mctf import subbands
from mdcvideo.spatial.synthetic import is_mostly_flat, prefers_haar
from mdcvideo.temporal import analysis
from tests.clips import moving, quality, typing


def test_text_is_told_from_camera_footage():
    text, camera = (to_picture(each[0], 8, 13) for each in (typing(1), moving(VideoFormat(128, 64), 1)))
    assert is_mostly_flat(text) and prefers_haar(text, text, 256)
    assert not is_mostly_flat(camera) and not prefers_haar(camera, camera, 256)


def test_the_synthetic_tools_pay_on_text(monkeypatch):
    def score():
        return quality(typing(24), mdcvideo.encode(typing(24), scheme="single", bitrate=12).data)

    with_tools = score()
    for module in (subbands, analysis):
        monkeypatch.setattr(module, "is_mostly_flat", lambda _: False)
    assert with_tools > score() + 1
