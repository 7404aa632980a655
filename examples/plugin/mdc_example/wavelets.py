"""A temporal filter and a filter bank. Motion, rate control, packets and decoders all come from the core."""

from mdcvideo.plugins import A, B, FilterBank, FilterOutput, TemporalFilter

CDF_97 = TemporalFilter("9/7", steps=(-1.586134, -0.052980, 0.882911, 0.443507))

DUAL = FilterBank(
    "dual",
    "temporal wavelets: A has all the last level of one basis, and B of the shifted one",
    bands=tuple(FilterOutput(phase, high, (A, B)[phase % 2]) for phase in range(4) for high in (False, True)),
)
