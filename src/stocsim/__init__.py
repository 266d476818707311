from stocsim import engines
from stocsim.generator import Generator, default_rng
