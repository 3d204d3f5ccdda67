"""The compiled Godunov step (Daganzo 1994), with the noise of Otsuka, Work and Song (2015).

Inside, members are the last axis, so that every loop vectorises. Densities are in veh/km and flows
in veh/h, both over all lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from filterbench.core.arrays import Array, Indices
from filterbench.core.compiled import strict_kernel


class Layout(NamedTuple):
    """A grid, as the kernels take it."""

    stretch_of: Indices  # For road and ghost cells.
    sweep_kmh: Array  # Each road cell's length over the sub-step.
    substeps: int
    edges: Indices  # (upstream cell, downstream cell) of every plain edge.
    trunks: Indices  # For each junction: its one cell, and whether it is a merge.
    starts: Indices  # Where each junction's entries in the next two begin.
    branches: Indices
    shares: Array


@strict_kernel
def advance(
    ensemble: Array, factor: Array, noise: Array, noise_sd: Array, layout: tuple[Any, ...]
) -> None:
    """Move the densities in `ensemble` one step on, in place.

    A member's columns start with the densities of its road and ghost cells, and then the free
    speeds, capacities and jam densities of its stretches. `factor` (stretches, members) is what
    damage leaves of each stretch. `noise` (2, cells, members) is standard normal, for sending and
    receiving; `noise_sd` is for free flow, capacity and congestion. Sub-steps share their noise,
    which keeps its effect the same. `layout` is a `Layout`; as a plain tuple it is passed quicker.
    """
    stretch_of, sweep_kmh, substeps, edges, trunks, starts, branches, shares = layout
    members, cells, stretches = len(ensemble), len(stretch_of), len(factor)
    state = np.empty((cells + 3 * stretches, members))
    transpose(ensemble, state, members, len(state))
    density, diagram = state[:cells], state[cells:].reshape(3, stretches, members)
    sent, received = np.empty((cells, members)), np.empty((cells, members))

    for _ in range(substeps):
        offer(density, diagram, factor, noise, noise_sd, stretch_of, sweep_kmh, sent, received)
        for upstream, downstream in edges:
            out, into = sent[upstream], received[downstream]
            for m in range(members):
                out[m] = into[m] = min(out[m], into[m])
        for junction, (trunk, is_merge) in enumerate(trunks):
            own = slice(starts[junction], starts[junction + 1])
            if is_merge:
                merge(sent, received[trunk], branches[own], shares[own])
            else:
                diverge(sent[trunk], received, branches[own], shares[own])
        for cell in range(len(sweep_kmh)):
            rho, out, into, ratio = density[cell], sent[cell], received[cell], 1 / sweep_kmh[cell]
            for m in range(members):
                rho[m] = max(rho[m] + ratio * (into[m] - out[m]), 0.0)

    transpose(density, ensemble, len(sweep_kmh), members)


@strict_kernel
def transpose(source: Array, target: Array, rows: int, columns: int) -> None:
    """Of the top left corner. Four rows at a time keep the writes together."""
    for row in range(0, rows - 3, 4):
        first, second, third, fourth = (
            source[row],
            source[row + 1],
            source[row + 2],
            source[row + 3],
        )
        at = np.uint64(row)
        for column in range(columns):
            target[column, at], target[column, at + np.uint64(1)] = first[column], second[column]
            target[column, at + np.uint64(2)] = third[column]
            target[column, at + np.uint64(3)] = fourth[column]
    for row in range(rows - rows % 4, rows):
        for column in range(columns):
            target[column, row] = source[row, column]


@strict_kernel
def offer(
    density: Array,
    diagram: Array,
    factor: Array,
    noise: Array,
    noise_sd: Array,
    stretch_of: Indices,
    sweep_kmh: Array,
    sending: Array,
    receiving: Array,
) -> None:
    """Fill in what each cell can send and receive: the paper's equations 9 and 10."""
    free_sd, capacity_sd, congested_sd = noise_sd
    members = density.shape[1]
    wave = diagram[1] * diagram[0] / (diagram[2] * diagram[0] - diagram[1])
    for cell, stretch in enumerate(stretch_of):
        speeds, capacities, jams = diagram[0, stretch], diagram[1, stretch], diagram[2, stretch]
        left, waves, rhos = factor[stretch], wave[stretch], density[cell]
        out, into, out_noise, in_noise = (
            sending[cell],
            receiving[cell],
            noise[0, cell],
            noise[1, cell],
        )
        # No cell sends more than it holds, or takes more than fits. A ghost cell has no limit.
        sweep = sweep_kmh[cell] if cell < len(sweep_kmh) else 1e100
        for m in range(members):
            demand, capacity = rhos[m] * speeds[m], left[m] * capacities[m]
            send = demand + free_sd * out_noise[m]
            send = send if demand <= capacity else capacity + capacity_sd * out_noise[m]
            out[m] = max(min(send, rhos[m] * sweep), 0.0) * (left[m] > 0)
        for m in range(members):
            demand, capacity = rhos[m] * speeds[m], left[m] * capacities[m]
            take = waves[m] * (left[m] * jams[m] - rhos[m]) + congested_sd * in_noise[m]
            take = capacity + capacity_sd * in_noise[m] if demand <= capacity else take
            into[m] = max(min(take, (jams[m] - rhos[m]) * sweep), 0.0) * (left[m] > 0)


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


@strict_kernel
def capacity_left(damage: Array, factors: Array, links: Indices, stretches: int) -> Array:
    """What the worst bridge on each stretch leaves of it, (stretches, members).

    `factors` is (bridges, 4). A Kalman update leaves `damage` (members, bridges) between states.
    """
    left = np.ones((stretches, len(damage)))
    for bridge, link in enumerate(links):
        for m in range(len(damage)):
            state = min(max(int(damage[m, bridge]), 0), 2)
            milder, worse = factors[bridge, state], factors[bridge, state + 1]
            share = milder + (damage[m, bridge] - state) * (worse - milder)
            left[link, m] = min(left[link, m], share)
    return left


@strict_kernel
def clip_to_jam(ensemble: Array, ends: Indices, first_jam_column: int) -> None:
    """Bring each road cell's density between 0 and its member's undamaged jam density, in place.

    `ends` is one past each link's last cell.
    """
    for m in range(len(ensemble)):
        start = np.uint64(0)
        for link in range(len(ends)):
            jam, end = ensemble[m, first_jam_column + link], np.uint64(ends[link])
            for cell in range(start, end):
                density = 0.0 if ensemble[m, cell] < 0 else ensemble[m, cell]
                ensemble[m, cell] = jam if density > jam else density
            start = end


@strict_kernel
def redraw_boundaries(
    ghosts: Array, nominal: Array, share: float, white: Array, most: Array
) -> None:
    """Set `ghosts` (members, ends) to nominal (1 + share white), within 0 and `most`."""
    for m in range(len(ghosts)):
        for end in range(len(nominal)):
            ghosts[m, end] = min(max(nominal[end] * (1 + share * white[m, end]), 0.0), most[end])
