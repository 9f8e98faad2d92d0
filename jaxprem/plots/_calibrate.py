"""Figures of calibrate."""
