"""Places in the checkout that tests read."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests/topos/samples"
STORED = ROOT / "tests/stored"
