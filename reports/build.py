"""Run each run file here, keep its report beside it, and take the README's picture from one."""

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
PICTURED = "The rows that were fitted.", "clusters of", "The uncertainty of cgp"


def picture(report):
    found = re.findall(
        r'src="data:image/png;base64,([^"]+)" alt="([^"]*)"', report.read_text(encoding="utf-8")
    )
    chosen = [next(data for data, caption in found if words in caption) for words in PICTURED]
    parts = [Image.open(io.BytesIO(base64.b64decode(data))) for data in chosen]
    strip = Image.new("RGB", (sum(part.width for part in parts), parts[0].height))
    for place, part in enumerate(parts):
        strip.paste(part, (place * part.width, 0))
    return strip


if __name__ == "__main__":
    for run in sorted(HERE.glob("*.toml")):
        with tempfile.TemporaryDirectory() as out:
            subprocess.run([sys.executable, "-m", "spatialzoo", "run", run, "--out", out], check=True)
            shutil.copy(Path(out, "report.html"), run.with_suffix(".html"))
    picture(HERE / "comparison.html").save(HERE / "comparison.png")
