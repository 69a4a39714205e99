"""Run each run file here, keep its report beside it, and take the README's picture from them."""

import base64
import io
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

HERE = Path(__file__).parent
PICTURED = {
    "disease_map": "Map: BYM2: mean",
    "comparison": "Map: cgp0: mean",
    "regions": "Map: Regions: mean",
}
HEIGHT = 480


def picture():
    parts = []
    for name, description in PICTURED.items():
        page = (HERE / f"{name}.html").read_text(encoding="utf-8")
        data = re.search(f'src="data:image/png;base64,([^"]+)" alt="{description}', page)[1]
        part = Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB")
        parts.append(part.resize((part.width * HEIGHT // part.height, HEIGHT), Image.Resampling.LANCZOS))
    strip, left = Image.new("RGB", (sum(part.width for part in parts), HEIGHT)), 0
    for part in parts:
        strip.paste(part, (left, 0))
        left += part.width
    return strip.quantize(256)


if __name__ == "__main__":
    for run in sorted(HERE.glob("*.toml")):
        with tempfile.TemporaryDirectory() as out:
            subprocess.run([sys.executable, "-m", "spatialzoo", "run", run, "--out", out], check=True)
            shutil.copy(Path(out, "report.html"), run.with_suffix(".html"))
    picture().save(HERE / "maps.png")
