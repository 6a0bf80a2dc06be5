"""Receivers that are told of no device's place: they find the senders, place them, and tell each other."""
