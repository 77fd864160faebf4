"""Analyses that compare several runs."""
