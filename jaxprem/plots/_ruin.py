"""Figures of ruin."""
