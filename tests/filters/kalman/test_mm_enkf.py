import threading
import time

import numpy as np

import filterbench as fb
from filterbench.filters import MultipleModelEnKF
from filterbench.models import DirectSensors
from filterbench.numerics.threads import using_threads
from support import rng


class Offsets(fb.Model):
    """Two far sites. Each is offset by its mode, 0 or 1, which switches; there are no bridges."""

    mode_field = "offset"
    law = np.array([[0.9, 0.1], [0.2, 0.8]])

    def prepare(self):
        at = np.array([0.0, 100])
        modes = fb.Field("offset", 2, positions=at, parameter=True, states=("off", "on"))
        self.space = fb.StateSpace(fb.Field("x", 2, positions=at), modes)

    def initial(self, members, rng):
        return np.zeros((members, 4))

    def step(self, ensemble, t, rng):
        modes = ensemble[:, 2:]
        return np.hstack([modes + rng.normal(0, 0.6, modes.shape), modes])

    def mode_prior(self, t):
        return np.array([np.linalg.matrix_power(self.law, t)[0]] * 2)

    def mode_transition(self, t):
        return np.array([self.law] * 2)

    def pinned(self):
        return self

    def reach(self):
        return 1.0


def test_probabilities_follow_the_exact_recursion_of_any_switching_model():
    model, readings, found = Offsets(), rng().normal(0.5, 0.7, (30, 2)), []
    watch = [lambda t, belief: found.append(belief.mean[2:])]
    sensors = DirectSensors(model, sigma=0.8)
    fb.assimilate(MultipleModelEnKF(members=8000), model, sensors, readings, rng(), watch)
    exact = [np.array([[1.0, 0]] * 2)]
    for y in readings:
        # The filter's likelihood is Student's, with 10 degrees of freedom; here its scale is 1.
        weights = exact[-1] @ model.law * (1 + (y[:, None] - [0, 1]) ** 2 / 10) ** -5.5
        exact.append(weights / weights.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(found, np.array(exact)[..., 1], atol=0.02)


def test_a_plugin_is_never_stepped_from_another_thread():
    seen = set()

    class Watched(Offsets):
        def step(self, ensemble, t, rng):
            seen.add(threading.get_ident())
            time.sleep(0.01)  # Time for any other thread to take the next group.
            return super().step(ensemble, t, rng)

    model, method = Watched(), MultipleModelEnKF(members=40_000)
    with using_threads(2):
        fb.assimilate(method, model, DirectSensors(model, sigma=0.8), np.zeros((2, 2)), rng())
    assert seen == {threading.get_ident()}
