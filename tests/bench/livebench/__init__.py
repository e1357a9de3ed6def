"""The experiments of live_fairness.py. Each `run(box)` yields charts."""
