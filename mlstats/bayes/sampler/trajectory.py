"""The arithmetic of a Hamiltonian trajectory. `collapsed.py` says what it is for, and scales it."""

import math
from typing import NamedTuple

from mlstats.arrays import Ints
from mlstats.bayes.gibbs.distributions import deviate
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.matrices import copy, multiply
from mlstats.compiled.records import Doubles, Stream, Wholes, reader
from mlstats.compiled.streams import uniform

_MOST_STEPS = 24
_QUARTER = math.pi / 2  # the turn after which a normal target has forgotten its start
_BEYOND = 2.1  # a turn that takes several steps anyway overshoots, which offsets the slower Gibbs steps
_KICK, _DRIFT, _ENERGY = range(3)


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
    state: Doubles  # (3,)


trajectory_in = reader(Trajectory)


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


@kernel
def displace(words: Ints) -> None:
    """Remember where the values are, and move them by `step`."""
    _set_origin(trajectory_in(words))
    _displace(trajectory_in(words))


@kernel
def project(words: Ints) -> None:
    """Fill `score` from the gradient, and return to the values before `displace`."""
    move = trajectory_in(words)
    _project(move)
    copy(move.origin, move.values, move.size)


@kernel
def launch(words: Ints, angle: float, density: float) -> int:
    """Draw a momentum and a step size near `angle`; return the number of steps."""
    move = trajectory_in(words)
    _set_origin(move)
    angle *= 0.75 + 0.5 * uniform(move.stream)
    turn = _QUARTER if angle >= _QUARTER else _BEYOND
    steps = min(math.ceil(turn / angle), _MOST_STEPS)
    angle = min(angle, turn / steps)
    # With these step sizes the leapfrog is exact for a standard normal target.
    move.state[_KICK] = math.sin(0.5 * angle) / math.cos(0.5 * angle)
    move.state[_DRIFT] = math.sin(angle)
    move.state[_ENERGY] = -density
    for i in range(move.parameters):
        move.momentum[i] = deviate(move.stream)
        move.state[_ENERGY] += 0.5 * move.momentum[i] * move.momentum[i]
    return steps


@kernel
def leap(words: Ints, first: bool) -> None:
    """One step, from the gradient where the values now are."""
    move = trajectory_in(words)
    _kick(move, move.state[_KICK] * (1.0 if first else 2.0))
    multiply(move.root, move.parameters, move.momentum, move.step)
    for i in range(move.parameters):
        move.step[i] *= move.state[_DRIFT]
    _displace(move)


@kernel
def land(words: Ints, density: float, stay: bool) -> float:
    """Accept the end, as chance or `stay` has it, or else go back. Return the chance."""
    move = trajectory_in(words)
    change = move.state[_ENERGY] - (_kick(move, move.state[_KICK]) - density)
    chance = math.exp(min(change, 0.0)) if math.isfinite(change) else 0.0
    if not (uniform(move.stream) < chance or stay):
        copy(move.origin, move.values, move.size)
    return chance
