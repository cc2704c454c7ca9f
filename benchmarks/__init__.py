"""Accuracy, speed and scaling studies. Run each from the root: python -m benchmarks.NAME"""

from pathlib import Path

# A command also runs without its group's name, as benchmarks.accuracy.
__path__ += [str(Path(__file__).with_name(group)) for group in ("gridless", "paper", "scaling")]
