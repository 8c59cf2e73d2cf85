from typing import Any

from lambertprice._base.numbers import Array

def moments(programme: Any, wants_variance: bool) -> Array: ...
