"""exp and the phi-functions as contour integrals: where the spectrum lies, the rule, and its sum.

Throughout, z lies in the plane of tH, for the longest time t of those that share a contour.
"""
