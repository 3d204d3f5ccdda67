"""The compiled Godunov step (Daganzo 1994), with the noise of Otsuka, Work and Song (2015).

Members are the last axis, so that every loop vectorises. Densities are in veh/km and flows
in veh/h, both over all lanes.
"""

from typing import Any

import numpy as np

from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.compiled import strict_helper, strict_kernel
from filterbench.numerics.threads import in_blocks

#: Of the state: about a third of a millisecond's work for a thread.
VALUES_IN_A_BLOCK = 300_000
_ENDS_IN_A_BLOCK = 18_000
Sds = tuple[float, float, float]
_SPEED, _CAPACITY, _JAM, _WAVE, _LEFT = range(5)


@strict_kernel
def advance(
    state: Array,
    factor: Array,
    noise: Array,
    noise_sd: Array,
    layout: tuple[Any, ...],
    moved: Array,
) -> None:
    """Fill the road cells of `moved` with the densities of `state` (size, members), one step on.

    Its rows start with the densities of the road and ghost cells, and then the free
    speeds, capacities and jam densities of the stretches. `factor` (stretches, members) is what
    damage leaves of each stretch. `noise` (2, cells, members) is standard normal, for sending and
    receiving; `noise_sd` is for free flow, capacity and congestion. Sub-steps share their noise,
    which keeps its effect the same. `layout` is a `Layout`; as a plain tuple it is passed quicker.
    """
    firsts, sweep_kmh, substeps = layout[0], layout[1], layout[2]
    (stretches, members), links = factor.shape, len(sweep_kmh)
    diagram, ends = np.empty((stretches, 5, members)), np.empty((2, stretches, members))
    _fill_diagrams(state, firsts[-1], factor, 0, stretches, diagram)
    for substep in range(substeps):
        if substep:
            state = _with_densities(state, moved, firsts[links])
        _offer(state, diagram, noise, noise_sd, layout, 0, stretches, ends)
        _agree(layout, ends)
        _move_links(state, diagram, noise, noise_sd, layout, ends, 0, links, moved)


def advance_in_blocks(
    state: Array,
    factor: Array,
    noise: Array,
    noise_sd: Array,
    layout: tuple[Any, ...],
    moved: Array,
) -> None:
    """`advance` for a large road, with its stretches shared among any spare threads."""
    firsts, sweep_kmh, substeps = layout[:3]
    (stretches, members), links = factor.shape, len(sweep_kmh)
    diagram, ends = np.empty((stretches, 5, members)), np.empty((2, stretches, members))

    def offer(some: slice) -> None:
        _fill_diagrams(state, firsts[-1], factor, some.start, some.stop, diagram)
        _offer(state, diagram, noise, noise_sd, layout, some.start, some.stop, ends)

    def move(some: slice) -> None:
        _move_links(state, diagram, noise, noise_sd, layout, ends, some.start, some.stop, moved)

    for substep in range(substeps):
        if substep:
            state = _with_densities(state, moved, firsts[links])
        in_blocks(offer, stretches, 1 + _ENDS_IN_A_BLOCK // members)
        _agree(layout, ends)
        in_blocks(move, links, 1 + links * VALUES_IN_A_BLOCK // state.size)


@strict_helper
def _offer(
    state: Array,
    diagram: Array,
    noise: Array,
    noise_sd: Array,
    layout: tuple[Any, ...],
    start: int,
    stop: int,
    ends: Array,
) -> None:
    """Fill `ends` with what some stretches' first cells can receive, and their last can send."""
    firsts, sweep_kmh, sd = layout[0], layout[1], (noise_sd[0], noise_sd[1], noise_sd[2])
    for stretch in range(start, stop):
        first, last = firsts[stretch], firsts[stretch + 1] - 1
        # No cell sends more than it holds, or takes more than fits. A ghost cell has no limit.
        sweep = sweep_kmh[stretch] if stretch < len(sweep_kmh) else 1e100
        own, into, out = diagram[stretch], ends[0, stretch], ends[1, stretch]
        for m in range(len(out)):
            send = _sending(state[last, m], own, m, noise[0, last, m], sd, sweep)
            out[m] = send * (own[_LEFT, m] > 0)
        for m in range(len(into)):
            take = _receiving(state[first, m], own, m, noise[1, first, m], sd, sweep)
            into[m] = take * (own[_LEFT, m] > 0)


@strict_kernel
def _agree(layout: tuple[Any, ...], ends: Array) -> None:
    """Turn the offers at the stretches' `ends` (2, stretches, members) into flows."""
    _, _, _, joints, trunks, starts, branches, shares = layout
    received, sent = ends[0], ends[1]
    for joint in range(len(joints)):
        out, into = sent[joints[joint, 0]], received[joints[joint, 1]]
        for m in range(len(out)):
            out[m] = into[m] = _lesser(out[m], into[m])
    for junction, (trunk, is_merge) in enumerate(trunks):
        arms = slice(starts[junction], starts[junction + 1])
        if is_merge:
            merge(sent, received[trunk], branches[arms], shares[arms])
        else:
            diverge(sent[trunk], received, branches[arms], shares[arms])


@strict_helper
def _move_links(
    state: Array,
    diagram: Array,
    noise: Array,
    noise_sd: Array,
    layout: tuple[Any, ...],
    ends: Array,
    start: int,
    stop: int,
    moved: Array,
) -> None:
    firsts, sweep_kmh, sd = layout[0], layout[1], (noise_sd[0], noise_sd[1], noise_sd[2])
    for link in range(start, stop):
        first, last = firsts[link], firsts[link + 1] - 1
        own = ends[0, link], ends[1, link]
        _along(state, diagram[link], noise, sd, sweep_kmh[link], first, last, own, moved)


@strict_kernel
def _with_densities(state: Array, moved: Array, cells: int) -> Array:
    joined = np.empty(state.shape)
    for row in range(len(state)):
        source = moved[row] if row < cells else state[row]
        for m in range(len(source)):
            joined[row, m] = source[m]
    return joined


@strict_helper
def _fill_diagrams(
    state: Array, cells: int, factor: Array, start: int, stop: int, diagram: Array
) -> None:
    """(stretches, 5, members): free speed, capacity left, jam density, wave speed, share left."""
    stretches, members = factor.shape
    for stretch in range(start, stop):
        at, own = cells + stretch, diagram[stretch]
        speeds, capacities, jams = state[at], state[at + stretches], state[at + 2 * stretches]
        left, wave = factor[stretch], own[_WAVE]
        # One array is written in each loop, or the compiler would not vectorise it.
        for m in range(members):
            wave[m] = capacities[m] * speeds[m] / (jams[m] * speeds[m] - capacities[m])
        for m in range(members):
            own[_CAPACITY, m] = left[m] * capacities[m]
        for row, values in ((_SPEED, speeds), (_JAM, jams)):
            for m in range(members):
                own[row, m] = values[m]
        for m in range(members):
            own[_LEFT, m] = left[m]


@strict_helper
def _lesser(first: float, second: float) -> float:
    """One instruction, where `min` takes three for the sake of NaN."""
    return second if second < first else first


@strict_helper
def _at_least_zero(value: float) -> float:
    return 0.0 if value < 0.0 else value


@strict_helper
def _sending(rho: float, own: Array, m: int, white: float, sd: Sds, sweep: float) -> float:
    """What an open cell can send: the paper's equation 9. `own` is its stretch's diagram."""
    demand, capacity = rho * own[_SPEED, m], own[_CAPACITY, m]
    send = demand + sd[0] * white if demand <= capacity else capacity + sd[1] * white
    return _at_least_zero(_lesser(send, rho * sweep))


@strict_helper
def _receiving(rho: float, own: Array, m: int, white: float, sd: Sds, sweep: float) -> float:
    """What an open cell can take: the paper's equation 10."""
    capacity, jam, left = own[_CAPACITY, m], own[_JAM, m], own[_LEFT, m]
    take = own[_WAVE, m] * (left * jam - rho) + sd[2] * white
    take = capacity + sd[1] * white if rho * own[_SPEED, m] <= capacity else take
    return _at_least_zero(_lesser(take, (jam - rho) * sweep))


@strict_helper
def _along(
    state: Array,
    own: Array,
    noise: Array,
    sd: Sds,
    sweep: float,
    first: int,
    last: int,
    ends: tuple[Array, Array],
    moved: Array,
) -> None:
    """Move one link's cells, given the flows at its `ends`. The first of those is used up."""
    (inflow, outflow), ratio = ends, 1 / sweep
    for cell in range(first, last):
        rho, ahead, new = state[cell], state[cell + 1], moved[cell]
        out_noise, in_noise = noise[0, cell], noise[1, cell + 1]
        for m in range(len(rho)):
            flow = _lesser(
                _sending(rho[m], own, m, out_noise[m], sd, sweep),
                _receiving(ahead[m], own, m, in_noise[m], sd, sweep),
            ) * (own[_LEFT, m] > 0)
            new[m], inflow[m] = _at_least_zero(rho[m] + ratio * (inflow[m] - flow)), flow
    rho, new = state[last], moved[last]
    for m in range(len(rho)):
        new[m] = _at_least_zero(rho[m] + ratio * (inflow[m] - outflow[m]))


@strict_kernel
def merge(sent: Array, received: Array, branches: Indices, priorities: Array) -> None:
    """Turn offers into flows (Daganzo 1995): room that one branch leaves goes to the others."""
    for m in range(len(received)):
        level = room = received[m]
        for _ in range(len(branches) - 1):
            served, waiting = 0.0, 0.0
            for k, branch in enumerate(branches):
                is_served = sent[branch, m] <= level * priorities[k]
                served += is_served * sent[branch, m]
                waiting += (not is_served) * priorities[k]
            level = (room - served) / waiting if waiting else level
        received[m] = 0
        for k, branch in enumerate(branches):
            sent[branch, m] = min(sent[branch, m], level * priorities[k])
            received[m] += sent[branch, m]


@strict_kernel
def diverge(sent: Array, received: Array, branches: Indices, fractions: Array) -> None:
    """Turn offers into flows, first in first out: a full branch holds up the others too."""
    for k, branch in enumerate(branches):
        for m in range(len(sent) if fractions[k] else 0):
            sent[m] = min(sent[m], received[branch, m] / fractions[k])
    for k, branch in enumerate(branches):
        for m in range(len(sent)):
            received[branch, m] = fractions[k] * sent[m]


@strict_helper
def capacity_left(damage: Array, factors: Array, links: Indices, left: Array) -> None:
    """Fill `left` (stretches, members) with what the worst bridge on each stretch leaves of it.

    `factors` is (bridges, 4). A Kalman update leaves `damage` (bridges, members) between states.
    """
    for stretch in range(len(left)):
        for m in range(left.shape[1]):
            left[stretch, m] = 1.0
    for bridge, link in enumerate(links):
        states, shares = damage[bridge], left[link]
        none, medium, high = factors[bridge, 0], factors[bridge, 1], factors[bridge, 2]
        total = factors[bridge, 3]
        for m in range(len(states)):
            state = states[m]
            whole = 2.0 if state >= 2 else 1.0 if state >= 1 else 0.0
            milder = high if state >= 2 else medium if state >= 1 else none
            worse = total if state >= 2 else high if state >= 1 else medium
            shares[m] = _lesser(shares[m], milder + (state - whole) * (worse - milder))


@strict_helper
def clip_to_jam(state: Array, link_of: Indices, first_jam_row: int, valid: Array) -> None:
    """Fill the road cells of `valid` with those of `state`, from 0 to its own jam densities."""
    for cell, link in enumerate(link_of):
        densities, jams, clipped = state[cell], valid[first_jam_row + link], valid[cell]
        for m in range(len(clipped)):
            clipped[m] = _lesser(_at_least_zero(densities[m]), jams[m])


@strict_kernel
def redraw_boundaries(
    ghosts: Array, nominal: Array, share: float, white: Array, most: Array
) -> None:
    """Set `ghosts` (ends, members) to nominal (1 + share whiteᵀ), within 0 and `most`."""
    for end in range(len(nominal)):
        level, top = nominal[end], most[end]
        for m in range(ghosts.shape[1]):
            ghosts[end, m] = min(max(level * (1 + share * white[m, end]), 0.0), top)
