from stocsim._typing import Floats

class Columns:
    width: int
    capacity: int
    array: Floats
    def __init__(self, width: int, capacity: int) -> None: ...
