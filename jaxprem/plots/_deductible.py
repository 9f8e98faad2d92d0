"""Figures of deductible."""
