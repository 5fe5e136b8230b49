import torch
from hypothesis import settings

# The suite runs on several workers; a thread pool in each would only make them wait on each other.
torch.set_num_threads(1)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
