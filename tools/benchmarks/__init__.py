"""What tools/bench runs. docs/performance.md describes the measures."""
