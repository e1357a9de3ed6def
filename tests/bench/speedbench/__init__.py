"""The parts of tests/bench/speed.py."""
