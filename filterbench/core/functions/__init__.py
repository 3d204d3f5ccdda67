"""A model or an observation made of a plain function.

`model` and `observation` are the two classes. Their parts are the `initial` distribution, the
`noise`, and a `state_function`, which tries the user's function and calls it with the `arguments`
that it names. To call a function of one state once for all members, it is given the stand-ins of
`batched`, which follow the `rules`; `purity` says whether that is safe. Plain arithmetic is
written down once as a `formula`, which is quicker. A Numba function gets a `compiled_loop`.
`linearity` finds a function's matrices.
"""

from .model import FunctionModel
from .observation import FunctionObservation

__all__ = ["FunctionModel", "FunctionObservation"]
