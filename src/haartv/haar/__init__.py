"""The mathematics: arrays in, arrays out.

Inside this package a level's coefficients are *mean-normalised*: a cell's children are its mean
plus or minus its details. At level k in s dimensions they are the orthonormal coefficients
divided by 2^(ks/2). Band b has a wavelet factor on the last axis if bit 1 of b is set, on the
one before it for bit 2, and so on; band 0 holds the means.
"""
