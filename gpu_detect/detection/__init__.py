"""Noise, thresholds and confirmation: candidates become events."""
