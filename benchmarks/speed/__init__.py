"""artstat's speed beside its peers. Run `python -m benchmarks.speed [NAME ...]` on an idle machine."""
