import os

# Test workers run side by side, and their small products gain nothing from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")
