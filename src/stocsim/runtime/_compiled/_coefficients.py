"""Constants of the elementary functions. They decide the bits that a compiled model gives.

Each polynomial interpolates its function at Chebyshev points, as ``mpmath.chebyfit`` does, and is
listed from the constant term up.
"""


def _doubles(text: str) -> tuple[float, ...]:
    return tuple(map(float.fromhex, text.split()))


# Each is the sum of its parts.
LN2 = 0.6931471805599453, 2.3190468138462996e-17
LN10 = 2.302585092994046, -2.1707562233822494e-16
LOG2_E = 1.4426950408889634, 2.0355273740931033e-17
LOG10_E = 0.4342944819032518, 1.098319650216765e-17
THIRD = 0.3333333333333333, 1.850371707708594e-17
HALF_PI = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33
STIRLING_CONSTANT = 0.4189385332046727, 1.6728209650585413e-17  # (log(2 pi) - 1) / 2

TWO_OVER_PI_PLACES = 1216
TWO_OVER_PI = int(
    "a2f9836e4e441529fc2757d1f534ddc0db6295993c439041fe5163abdebbc561b7246e3a424d"
    "d2e006492eea09d1921cfe1deb1cb129a73ee88235f52ebb4484e99c7026b45f7e413991d639"
    "835339f49c845f8bbdf9283b1ff897ffde05980fef2f118b5a0a6d1f6d367ecf27cb09b74f46"
    "3f669e5fea2d7527bac7ebe5f17b3d0739f78a5292ea6bfb5fb11f8d5d0856033046fc7b6bab",
    16,
)

# (exp r - 1 - r) / r^2 for |r| <= 0.347.
EXP = _doubles("""
    0x1.0000000000000p-1 0x1.5555555555557p-3 0x1.5555555555556p-5 0x1.11111111100b6p-7
    0x1.6c16c16c162bfp-10 0x1.a01a01abfc8ddp-13 0x1.a01a01a6e448ep-16 0x1.71de01f07539bp-19
    0x1.27e4db3f36203p-22 0x1.af4e70dd7207dp-26 0x1.1f7350a074034p-29
""")
# (2 atanh s - 2 s) / s^3, in s^2 <= 0.02945.
LOG = _doubles("""
    0x1.5555555555558p-1 0x1.99999999952b2p-2 0x1.2492492df6947p-2 0x1.c71c62debf86bp-3
    0x1.7462b69705382p-3 0x1.39fe208c33457p-3 0x1.2b5b5fb2eac92p-3
""")
# (2 atanh s - 2 s - 2 s^3 / 3) / s^5, likewise.
FINE_LOG = _doubles("""
    0x1.999999999999ap-2 0x1.2492492492522p-2 0x1.c71c71c6ea871p-3 0x1.745d177aad02ap-3
    0x1.3b1395c881220p-3 0x1.1118c9ee5b8a4p-3 0x1.df7c5bc7c7563p-4 0x1.e032e4d8436a1p-4
""")
# (sin r - r + r^3 / 6) / r^5, in r^2 <= 0.7856^2.
SIN = _doubles("""
    0x1.1111111111111p-7 -0x1.a01a01a019ed5p-13 0x1.71de3a550c83cp-19 -0x1.ae645533a0097p-26
    0x1.61225ab204a14p-33 -0x1.ab9398c0b7a1fp-41
""")
# (cos r - 1 + r^2 / 2) / r^4, likewise.
COS = _doubles("""
    0x1.5555555555555p-5 -0x1.6c16c16c16965p-10 0x1.a01a019f4e451p-16 -0x1.27e4fa174f62cp-22
    0x1.1eeb6858c7e58p-29 -0x1.907d3b5c05656p-37
""")
# (atan t - t) / t^3, in t^2 <= 1/4.
ATAN = _doubles("""
    -0x1.5555555555555p-2 0x1.99999999998e1p-3 -0x1.2492492488296p-3 0x1.c71c71c01b24cp-4
    -0x1.745d16026efd7p-4 0x1.3b138e6372dcap-4 -0x1.110ea50256abfp-4 0x1.e1a7b2562efc5p-5
    -0x1.ad44da04adea3p-5 0x1.7b20b751c966ap-5 -0x1.37d750492dd9bp-5 0x1.99b4e0c058248p-6
    -0x1.2dfbaab9786efp-7
""")
# erf(x) / x - 1, in x^2 <= 1.
ERF = _doubles("""
    0x1.06eba8214db69p-3 -0x1.812746b0379e6p-2 0x1.ce2f21a042b30p-4 -0x1.b82ce31284e00p-6
    0x1.565bcd0dbaa38p-8 -0x1.c02db3dac435fp-11 0x1.f9a321d5b8e1ep-14 -0x1.f4d1e3183f7aep-17
    0x1.b9df224ca4b97p-20 -0x1.5f1ecb6f0764cp-23 0x1.f7b4bf3b13964p-27 -0x1.389d4f2641625p-30
    0x1.05ffd737fb32ep-34
""")
# (1 + 2 x) exp(x^2) erfc(x) - 1, in (x - 4) / (x + 4), for 1/2 <= x <= 28.
ERFC = _doubles("""
    0x1.dd2c8b74febf7p-3 -0x1.1df1ad154a26ep-3 0x1.f7f5df66fcc12p-7 0x1.16ecefcfa33a7p-4
    -0x1.9ddb23c3e338fp-4 0x1.7fee004e5c301p-4 -0x1.0fb06dfed97fdp-4 0x1.3079edecaf8a4p-5
    -0x1.09623868c3fa3p-6 0x1.49c675688e234p-8 -0x1.8d4ab387e702dp-11 -0x1.a1e1310b1e741p-13
    0x1.3be2057fd9966p-13 -0x1.991eba8d20c66p-16 -0x1.78d4b3b940c24p-17 0x1.7d12f7e663c34p-18
    0x1.4b2bb5a3cf643p-22 -0x1.a3645dc63e1a7p-21 0x1.fe5b674042b08p-25 0x1.3d62654fa3794p-24
    -0x1.44e7b49f4991bp-27
""")
# x (log Gamma(x) less Stirling's formula), in 1 / x^2 <= 1/64.
STIRLING = _doubles("""
    0x1.5555555555555p-4 -0x1.6c16c16c149f4p-9 0x1.a01a017dcf9e1p-11 -0x1.38134d4f8896fp-11
    0x1.b92c33f9445e5p-11 -0x1.ef8d748aeb0f2p-10 0x1.4bffc9d8b455bp-8
""")
