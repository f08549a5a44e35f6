"""What the first release left behind."""

from pathlib import Path

import yaml

FORMAT_1 = Path(__file__).parent / "format-1"
RELEASED = yaml.safe_load((Path(__file__).parent / "released-1.yaml").read_text(encoding="utf-8"))
