"""The models: a folder for each paper, whose `queue.py` opens with an index of its equations; then the others."""
