from mdcvideo.temporal.weights import Modes, edge_boost


def test_only_a_frame_predicted_mostly_from_one_side_is_boosted():
    assert edge_boost(Modes(both=1.0)) == edge_boost(Modes(past=0.5, future=0.5)) == 1
    assert edge_boost(Modes(past=1.0)) == edge_boost(Modes(future=1.0)) == 3
