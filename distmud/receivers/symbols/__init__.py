"""Receivers of the paper's aligned, uncoded blocks: one file for each way of working together."""
