"""Figures of stopping."""
