"""The mathematics: arrays in, arrays out.

Inside this package a level's coefficients are *mean-normalised*: a cell's children are its mean
plus or minus its details. At level k in s dimensions they are the orthonormal coefficients
divided by 2^(ks/2).

A cell has 2^s *bands*. Band 0 holds the means, and the others hold the details. Band b is a
difference along the last axis if the lowest bit of b is set, along the axis before it if the next
bit is set, and so on.
"""
