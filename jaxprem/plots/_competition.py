"""Figures of competition."""
