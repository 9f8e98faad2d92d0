"""Figures of cancellation."""
