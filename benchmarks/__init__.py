"""msmjax beside the strongest alternatives. Run `python -m benchmarks --help`."""
