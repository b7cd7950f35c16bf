"""The parts of `sweep.py`: drawing problems, running them and judging the results."""
