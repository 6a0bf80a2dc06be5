"""The manual's plug-ins."""

from tests.manual import blocks

EXAMPLES = blocks("plugins.md", "python")
SOURCE = "".join(EXAMPLES)


def register():
    exec(SOURCE, {"__name__": "from_the_manual"})
