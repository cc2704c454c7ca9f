"""Another name for benchmarks.scaling.comparisons."""

from benchmarks.scaling.comparisons import main
from benchmarks.shared.command import exit_with

if __name__ == "__main__":
    exit_with(main)
