"""The automaton's compiled step, weighed by a reading.

A state is: occupancy (cells), speed (cells), the slowdown probability, and counts of the moves that
were and were not slowed. Movers choose independently: first the vehicle that may enter, and then
each one on the road. A mover stays in its own segment, from its cell up to the next vehicle's, so
a reading's likelihood is a product over movers. Correlated errors link only neighbouring sensors,
so the movers then form a chain, with one flag between segments: whether the last sensor before the
boundary is covered.
"""

from typing import NamedTuple

import numpy as np

from filterbench.core.gaussian import Noise
from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import strict_helper, strict_kernel

NOWHERE = -1
CELL, SPEED, LOG_WEIGHT, SLOWED, FLAG = range(5)  # The columns of a table of choices.
_TINY = 1e-150


class Rules(NamedTuple):
    cells: int
    top_speed: int
    ring: bool
    entry: float
    exit: float


class Evidence(NamedTuple):
    """What a reading says about each cell, all (cells,) but for `sensor_before` (cells + 1,)."""

    #: The log likelihood gained if a vehicle is here, and lost again if the sensor before has one.
    gain: Array
    coupling: Array
    coupled: bool
    #: The last cell before this one that is read, or NOWHERE.
    sensor_before: Indices
    #: log(e^gain[c - 1] + e^gain[c]), and the shares of its two terms.
    pair_log: Array
    short_share: Array
    full_share: Array


@strict_helper
def find_vehicles(state: Array, rules: Rules, at: Indices, reach: Indices) -> int:
    """Fill in each vehicle's cell and its speed if not slowed, in order. Gives their number."""
    count = 0
    for cell in range(rules.cells):
        at[np.uint64(count)] = cell
        count += state[np.uint64(cell)] > 0.5
    at[count] = rules.cells + (at[0] if rules.ring else rules.top_speed)
    for k in range(count):
        speed = int(state[np.uint64(rules.cells + at[k])])
        reach[k] = min(speed + 1, at[k + 1] - at[k] - 1, rules.top_speed)
    return count


@strict_helper
def put(choice: Array, cell: int, speed: int, log_weight: float, slowed: float) -> None:
    """`slowed` is NaN where the choice says nothing about the slowdown probability."""
    choice[CELL], choice[SPEED] = cell, speed
    choice[LOG_WEIGHT], choice[SLOWED] = log_weight, slowed


@strict_helper
def list_choices(k: int, at: Indices, reach: Indices, p: float, rules: Rules, table: Array) -> int:
    """Fill the table with what vehicle k may do (-1 is the one entering). Gives the rows used."""
    if k < 0:
        room = 0 if rules.ring else min(rules.top_speed, at[0], rules.cells)
        put(table[0], NOWHERE, 0, np.log(1 - rules.entry) if room else 0.0, np.nan)
        for cell in range(room):
            put(table[cell + 1], cell, cell + 1, np.log(rules.entry / room), np.nan)
        return room + 1
    rows = 0
    for slowed in range(2 if reach[k] else 1):
        speed = reach[k] - slowed
        chance, told = (p if slowed else 1 - p, float(slowed)) if reach[k] else (1.0, np.nan)
        if rules.ring or at[k] + speed < rules.cells:
            put(table[rows], (at[k] + speed) % rules.cells, speed, np.log(chance), told)
            rows += 1
        else:
            put(table[rows], NOWHERE, 0, np.log(chance * rules.exit), told)
            put(table[rows + 1], rules.cells - 1, 0, np.log(chance * (1 - rules.exit)), told)
            rows += 2
    return rows


@strict_helper
def weigh_choices(
    choices: Array, start: int, end: int, flag: int, ahead: Array, evidence: Evidence
) -> float:
    """Add the reading, and the log weights `ahead` (2,) of later movers. Gives the log total."""
    before = evidence.sensor_before
    end = min(end, len(before) - 1)
    peak = -np.inf
    for row in range(len(choices)):
        choice = choices[row]
        cell = int(choice[CELL])
        passed = flag and before[end] == before[start]
        if cell != NOWHERE and before[cell + 1] == cell:
            touches = flag and before[cell] == before[start]
            choice[LOG_WEIGHT] += evidence.gain[cell] - touches * evidence.coupling[cell]
            passed = before[end] == cell
        choice[FLAG] = passed
        choice[LOG_WEIGHT] += ahead[int(passed)]
        peak = max(peak, choice[LOG_WEIGHT])
    total = 0.0
    for row in range(len(choices)):
        total += np.exp(choices[row, LOG_WEIGHT] - peak)
    return float(peak + np.log(total))


@strict_kernel
def look_down_the_chain(
    count: int,
    at: Indices,
    reach: Indices,
    p: float,
    rules: Rules,
    evidence: Evidence,
    ahead: Array,
) -> None:
    """`ahead[k + 1, flag]` becomes the log weight of all that movers k, k + 1, ... may do."""
    table = np.empty((rules.top_speed + 4, 5))
    ahead[count + 1] = 0
    for k in range(count - 1, -2, -1):
        for flag in range(2):
            choices = table[: list_choices(k, at, reach, p, rules, table)]
            start = at[k] if k >= 0 else 0
            ahead[k + 1, flag] = weigh_choices(
                choices, start, at[k + 1], flag, ahead[k + 2], evidence
            )


@strict_kernel
def predictive(ensemble: Array, rules: Rules, evidence: Evidence, block_of: Indices) -> Array:
    """The reading's log likelihood over an empty road's, shared out: (members, blocks)."""
    shares = np.zeros((len(ensemble), block_of.max() + 1))
    at, reach = np.empty(rules.cells + 1, np.int64), np.empty(rules.cells, np.int64)
    table, ahead = np.empty((rules.top_speed + 4, 5)), np.zeros((rules.cells + 2, 2))
    products = np.empty(shares.shape[1])
    gain, pair_log = evidence.gain, evidence.pair_log
    short_share, full_share = evidence.short_share, evidence.full_share
    for m in range(len(ensemble)):
        count, p = find_vehicles(ensemble[m], rules, at, reach), ensemble[m, 2 * rules.cells]
        if evidence.coupled:
            look_down_the_chain(count, at, reach, p, rules, evidence, ahead)
            for k in range(-1, count):
                shares[m, block_of[at[k] if k >= 0 else 0]] += ahead[k + 1, 0] - ahead[k + 2, 0]
            continue
        # All but the ends have two choices side by side, and need no logarithm of their own.
        products[:] = 1
        for k in range(count - 1):
            block, cell = np.uint64(block_of[np.uint64(at[k])]), np.uint64(at[k] + reach[k])
            moves = reach[k] > 0
            either = p * short_share[cell] + (1 - p) * full_share[cell]
            shares[m, block] += pair_log[cell] if moves else gain[cell]
            products[block] *= max(either, _TINY) if moves else 1.0
            if products[block] < _TINY:
                shares[m, block] += np.log(products[block])
                products[block] = 1
        for each in range(len(products)):
            shares[m, each] += np.log(products[each])
        for k in range(-1, count, max(count, 1)):
            choices = table[: list_choices(k, at, reach, p, rules, table)]
            total = weigh_choices(choices, 0, 0, 0, ahead[0], evidence)
            shares[m, block_of[at[k] if k >= 0 else 0]] += total
    return shares


@strict_kernel
def move(ensemble: Array, rules: Rules, evidence: Evidence, key: np.uint64) -> Array:
    """Every member's next road, drawn given the reading with the uniforms of a random `key`."""
    cells = rules.cells
    moved = np.zeros_like(ensemble)
    at, reach = np.empty(cells + 1, np.int64), np.empty(cells, np.int64)
    table, ahead = np.empty((rules.top_speed + 4, 5)), np.zeros((cells + 2, 2))
    short_share, full_share = evidence.short_share, evidence.full_share
    for m in range(len(ensemble)):
        count, p = find_vehicles(ensemble[m], rules, at, reach), ensemble[m, 2 * cells]
        slowed_moves, free_moves, flag = 0, 0, 0
        first = m * (cells + 1) + 1  # Each mover has a counter of its own.
        if evidence.coupled:
            look_down_the_chain(count, at, reach, p, rules, evidence, ahead)
        for k in range(0 if evidence.coupled else count - 1):
            far, moves = np.uint64(at[k] + reach[k]), reach[k] > 0
            short = p * short_share[far]
            slowed = moves & (uniform(key, first + k) * (short + (1 - p) * full_share[far]) < short)
            speed = reach[k] - slowed
            moved[m, np.uint64(at[k] + speed)], moved[m, np.uint64(cells + at[k] + speed)] = (
                1,
                speed,
            )
            slowed_moves += slowed
            free_moves += moves
        for k in range(-1, count, 1 if evidence.coupled else max(count, 1)):
            choices = table[: list_choices(k, at, reach, p, rules, table)]
            start = at[k] if k >= 0 else 0
            total = weigh_choices(choices, start, at[k + 1], flag, ahead[k + 2], evidence)
            choice = choices[pick(choices[:, LOG_WEIGHT], total, uniform(key, first + k))]
            cell, flag = int(choice[CELL]), int(choice[FLAG]) * evidence.coupled
            if cell != NOWHERE:
                moved[m, cell], moved[m, cells + cell] = 1, choice[SPEED]
            slowed_moves += choice[SLOWED] == 1
            free_moves += choice[SLOWED] >= 0
        moved[m, 2 * cells] = p
        moved[m, 2 * cells + 1] = ensemble[m, 2 * cells + 1] + slowed_moves
        moved[m, 2 * cells + 2] = ensemble[m, 2 * cells + 2] + free_moves - slowed_moves
    return moved


@strict_kernel
def uniform(key: np.uint64, counter: int) -> float:
    """SplitMix64, as in `numerics/normals.py`: it needs no state, and no call out of the kernel."""
    bits = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@strict_helper
def pick(log_weights: Array, log_total: float, left: float) -> int:
    best = 0
    for row in range(len(log_weights)):
        left -= np.exp(log_weights[row] - log_total)
        if left < 0:
            return row
        best = row if log_weights[row] > log_weights[best] else best
    return best  # Rounding left the total just under one.


# A reading of cell occupancy, in the form that the compiled step weighs moves by.

_SUREST = 1e12  # Larger log ratios would drown their neighbours in rounding.


def is_markov(columns: Indices, noise: Noise) -> bool:
    """Whether each sensor's error depends on others only through its neighbours along the road."""
    if noise.independent:
        return True
    order = np.argsort(columns)
    precision = noise.precision[np.ix_(order, order)]
    return bool(abs(np.triu(precision, 2)).max() < 1e-8 * precision.max())


def evidence_of(cells: int, columns: Indices, values: Array, noise: Noise) -> Evidence:
    """From the readings `values` of the cells `columns`.

    With the precision Λ, log p(y | x) - log p(y | empty) = xᵀ Λ y - xᵀ Λ x / 2, and x² = x.
    """
    gain, coupling = np.zeros((2, cells))
    if noise.independent:
        gain[columns] = (values - 1 / 2) / noise.covariance
    else:
        gain[columns] = noise.precision @ values - np.diag(noise.precision) / 2
        order = np.argsort(columns)
        coupling[columns[order[1:]]] = noise.precision[order[1:], order[:-1]]
    gain = np.clip(gain, -_SUREST, _SUREST)
    sensor_before = np.full(cells + 1, NOWHERE)
    sensor_before[columns + 1] = columns
    short = np.roll(gain, 1)
    pair_log = np.logaddexp(short, gain)
    shares = np.exp(short - pair_log), np.exp(gain - pair_log)
    before = np.maximum.accumulate(sensor_before)
    return Evidence(gain, coupling, not noise.independent, before, pair_log, *shares)


def no_evidence(cells: int) -> Evidence:
    return evidence_of(cells, np.empty(0, int), np.empty(0), Noise(np.empty(0)))
