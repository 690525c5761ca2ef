"""Measure the noise of a scan."""
