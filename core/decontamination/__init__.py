"""Finding the items of benchmarks in documents. docs/decontaminate.md states the rule."""
