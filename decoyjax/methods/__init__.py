"""Design methods. One that is listed here can be named in `design`, on the command line and in a
sweep file. Their settings load without JAX, so that bad input is refused at once.
"""

from decoyjax.methods.base import Method
from decoyjax.methods.gradient import Gradient
from decoyjax.methods.irl import IRL

METHODS: dict[str, type[Method]] = {method.name: method for method in (Gradient, IRL)}
