from mdcvideo.temporal.weights import Modes, edge_boost


def test_only_a_frame_that_leans_to_one_side_counts_extra():
    assert edge_boost(Modes(both=1.0)) == edge_boost(Modes(past=0.5, future=0.5)) == 1
    assert edge_boost(Modes(past=1.0)) == edge_boost(Modes(future=1.0)) == 3
