"""The arithmetic of a Hamiltonian trajectory. `collapsed.py` says what it is for, and scales it."""

import math
from typing import NamedTuple

from mlstats.bayes.gibbs.distributions import deviate
from mlstats.compiled.jit import subroutine
from mlstats.compiled.matrices import copy, multiply
from mlstats.compiled.records import Doubles, Stream, Wholes
from mlstats.compiled.steps import Step, take
from mlstats.compiled.streams import uniform

_MOST_STEPS = 24
_QUARTER = math.pi / 2  # the turn after which a normal target has forgotten its start
_BEYOND = 2.1  # a turn that takes several steps anyway overshoots, which offsets the slower Gibbs steps
_DIVERGED = 1e3  # a fall in the log density at which a trajectory is given up


class Trajectory(NamedTuple):
    """The free parameters, of which the coefficients come first, and how the effects follow those."""

    values: Doubles
    gradient: Doubles
    stream: Stream
    size: int  # how many of the first `values` may change
    parameters: int
    free: Wholes  # (parameters,) places in `values`
    root: Doubles  # (parameters, parameters) symmetric; it takes a whitened step to one in the parameters
    effects: int  # they are the first of `values`
    followed: int
    followed_at: Wholes  # (followed,) the coefficients that move effects
    shift: Doubles  # (followed, effects)
    variables: int
    slopes: Doubles  # (followed, variables)
    intercepts: int
    intercept_at: Wholes  # (intercepts,)
    sources: Wholes  # (variables, intercepts) the places of the same units' effects on the true values
    centre: Doubles  # (variables, intercepts)
    shrinkage: Doubles  # (intercepts,)
    gaps: Doubles  # (variables, intercepts) those effects, centred and shrunken
    origin: Doubles  # (size,)
    momentum: Doubles  # (parameters,)
    step: Doubles  # (parameters,) in the parameters
    score: Doubles  # (parameters,) the derivatives in them
    angle: Doubles  # (1,) about which the size of a step is drawn
    chance: Doubles  # (1,) that the last trajectory had of acceptance


@subroutine
def _displace(move: Trajectory) -> None:
    values = move.values
    for i in range(move.parameters):
        values[move.free[i]] += move.step[i]
    for i in range(move.followed):
        step = move.step[move.followed_at[i]]
        for effect in range(move.effects):
            values[effect] += step * move.shift[i * move.effects + effect]
    for a in range(move.variables):
        slope = 0.0
        for i in range(move.followed):
            slope += move.step[move.followed_at[i]] * move.slopes[i * move.variables + a]
        for unit in range(move.intercepts):
            values[move.intercept_at[unit]] += slope * move.gaps[a * move.intercepts + unit]


@subroutine
def _project(move: Trajectory) -> None:
    """The transpose of `_displace`, applied to the gradient."""
    gradient = move.gradient
    for i in range(move.parameters):
        move.score[i] = gradient[move.free[i]]
    for i in range(move.followed):
        slope = 0.0
        for effect in range(move.effects):
            slope += gradient[effect] * move.shift[i * move.effects + effect]
        move.score[move.followed_at[i]] += slope
    for a in range(move.variables):
        slope = 0.0
        for unit in range(move.intercepts):
            slope += gradient[move.intercept_at[unit]] * move.gaps[a * move.intercepts + unit]
        for i in range(move.followed):
            move.score[move.followed_at[i]] += slope * move.slopes[i * move.variables + a]


@subroutine
def _set_origin(move: Trajectory) -> None:
    copy(move.values, move.origin, move.size)
    for a in range(move.variables):
        for unit in range(move.intercepts):
            at = a * move.intercepts + unit
            move.gaps[at] = (move.values[move.sources[at]] - move.centre[at]) * move.shrinkage[unit]


@subroutine
def _kick(move: Trajectory, size: float) -> float:
    """Return the kinetic energy after the kick."""
    _project(move)
    multiply(move.root, move.parameters, move.score, move.step)
    energy = 0.0
    for i in range(move.parameters):
        move.momentum[i] += size * move.step[i]
        energy += 0.5 * move.momentum[i] * move.momentum[i]
    return energy


@subroutine
def score_after_step(move: Trajectory, density: Step) -> None:
    """Fill `score` as it would be if the values were moved by `step`."""
    _set_origin(move)
    _displace(move)
    take(density)
    _project(move)
    copy(move.origin, move.values, move.size)


@subroutine
def _drift(move: Trajectory, size: float) -> None:
    multiply(move.root, move.parameters, move.momentum, move.step)
    for i in range(move.parameters):
        move.step[i] *= size
    _displace(move)


@subroutine
def follow_trajectory(move: Trajectory, density: Step, climbing: bool) -> None:
    """Make one move, which is kept as chance has it; or, if `climbing`, also whenever the density rises."""
    before = after = take(density)
    _set_origin(move)
    angle = move.angle[0] * (0.75 + 0.5 * uniform(move.stream))
    turn = _QUARTER if angle >= _QUARTER else _BEYOND
    steps = min(math.ceil(turn / angle), _MOST_STEPS)
    angle = min(angle, turn / steps)
    # With these sizes the leapfrog is exact for a standard normal target.
    kick = math.sin(0.5 * angle) / math.cos(0.5 * angle)
    drift = math.sin(angle)
    energy = -before
    for i in range(move.parameters):
        move.momentum[i] = deviate(move.stream)
        energy += 0.5 * move.momentum[i] * move.momentum[i]
    for step in range(steps):
        _kick(move, 2.0 * kick if step else kick)
        _drift(move, drift)
        after = take(density)
        if not after > before - _DIVERGED:
            after = math.nan
            break
    change = energy - (_kick(move, kick) - after)
    move.chance[0] = math.exp(min(change, 0.0)) if math.isfinite(change) else 0.0
    if not (uniform(move.stream) < move.chance[0] or (climbing and before < after < math.inf)):
        copy(move.origin, move.values, move.size)
