"""What builds the manual's site from `docs/`: it runs the examples, and writes the reference."""

from pathlib import Path

ROOT = Path(__file__).parent.parent
