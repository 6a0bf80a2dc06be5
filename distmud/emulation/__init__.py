"""The emulation itself, and the only package that imports Ray."""
