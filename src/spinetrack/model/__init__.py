"""The nouns of spinetrack.

Every image is held as (Z, Y, X), with one slice in 2D. Every position is (z, y, x) in µm: voxel index
times voxel size. A *reference* position is one registered to the first time point.
"""
