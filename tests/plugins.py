"""The manual's plug-ins."""

import re
from pathlib import Path

EXAMPLES = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[1] / "docs/plugins.md").read_text(), re.S)
SOURCE = "".join(EXAMPLES)


def register():
    exec(SOURCE, {"__name__": "from_the_manual"})
