from mdcvideo.temporal.weights import Modes, at_edge


def test_only_a_frame_predicted_mostly_from_one_side_is_boosted():
    assert at_edge(0.7, Modes(both=1.0)) == at_edge(0.7, Modes(past=0.5, future=0.5)) == 0.7
    assert at_edge(0.7, Modes(past=1.0)) == at_edge(0.7, Modes(future=1.0)) > 4 * 0.7
