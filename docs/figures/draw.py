"""Draw each `manual_<page>.png` from the first script of that page of the manual."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

FOLDER = Path(__file__).parent

for page in sorted(FOLDER.parent.glob("*.md")):
    text = page.read_text("utf-8")
    name = f"manual_{page.stem}.png"
    if name in text:
        script = re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)[0]
        exec(script, {})
        plt.savefig(FOLDER / name, dpi=100, bbox_inches="tight")
        plt.close("all")
