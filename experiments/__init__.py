"""Studies and benchmarks. Run each as `python -m experiments.NAME`; docs/benchmarks.md has the results."""
