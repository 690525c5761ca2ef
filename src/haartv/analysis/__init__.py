"""Measure a volume: metrics, the automatic λ, and the sampling that they share."""
