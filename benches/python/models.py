"""The timed models as dense arrays, written apart from the Rust ones."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

Array = NDArray[np.float64]

# How often the mileage of Rust's group 4 rose by 0, 1 and 2 bins in a month.
GROUP4_INCREMENTS = np.array([1682, 2555, 55]) / 4292


@dataclass(frozen=True)
class Model:
    """Utility is `features @ theta`. Arrays are by state, choice, and then parameter or next state."""

    states: list[tuple[int, ...]]
    features: Array
    transitions: Array
    available: NDArray[np.bool_]
    discount: float


def _mileage(increments: Array, features: Array, discount: float) -> Model:
    bins = len(features)
    transitions = np.zeros((bins, 2, bins))
    for start in range(bins):
        for step, probability in enumerate(increments):
            transitions[start, 0, min(start + step, bins - 1)] += probability
            transitions[start, 1, step] += probability
    return Model([(start,) for start in range(bins)], features, transitions, np.full((bins, 2), True), discount)


def bus() -> Model:
    """Rust's model of group 4, with the parameters RC and theta11."""
    features = np.zeros((90, 2, 2))
    features[:, 0, 1] = -0.001 * np.arange(90)
    features[:, 1, 0] = -1
    return _mileage(GROUP4_INCREMENTS, features, 0.9999)


def stylised_bus() -> Model:
    """Norets and Shimizu's version of it."""
    features = np.zeros((90, 2, 2))
    features[:, 0, 0] = 1
    features[:, 0, 1] = np.arange(1, 91)
    return _mileage(np.array([0.3919, 0.5953, 0.0128]), features, 0.999)


def illness() -> Model:
    """Their illness model. A state is the day of illness, and the visits and absences so far; state 0 is health."""
    states = [(0, 0, 0)] + [(day, v, a) for day in range(1, 9) for v in range(day) for a in range(day)]
    index = {state: i for i, state in enumerate(states)}
    features, transitions = np.zeros((len(states), 4, 5)), np.zeros((len(states), 4, len(states)))
    available = np.full((len(states), 4), True)
    available[0, 1:] = False
    features[0, :, 3] = 1
    transitions[0, :, :2] = expit([-7.22, 7.22])
    for i, (day, visits, absences) in enumerate(states[1:], start=1):
        for choice in range(4):
            sees_doctor, rests = choice % 2, choice // 2
            v, a = visits + sees_doctor, absences + rests
            if choice > 0:
                features[i, choice, choice - 1] = 1
            features[i, choice, 4] = 100 * (0.7 * expit(5.6 - 1.75 * a) if rests else 1) - 15 * sees_doctor
            if day == 8:
                transitions[i, choice, 0] = 1
                continue
            odds = -7.1 - 0.2 * v + 0.07 * v**2 - 2.6 * a + 1.75 * a**2 + 0.06 * v * a
            odds += 0.5 * day - 0.049 * day**2 + 0.001 * day**3
            transitions[i, choice, [0, index[day + 1, v, a]]] = expit([odds, -odds])
    return Model(states, features, transitions, available, 0.9997)
