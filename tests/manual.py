"""The manual's pages, as a user follows them."""

import re
import shlex
from pathlib import Path

from tests import commands

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.S)


def follow(page, folder, **files):
    """It saves the first block in each language under the given name, and runs the page's commands."""
    for language, name in files.items():
        (folder / name).write_text(blocks(page, language)[0])
    for line in "".join(blocks(page, "sh")).splitlines():
        commands.distmud(*shlex.split(line)[1:], cwd=folder)
