"""The experiments of Chen, Gelb and Lee. Run them with ``python -m examples.benchmarks.paper``."""
