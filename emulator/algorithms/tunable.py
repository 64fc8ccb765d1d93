"""How an algorithm declares the options that tuning may choose for it."""

from dataclasses import dataclass

from emulator.errors import check_number


@dataclass(frozen=True)
class Step:
    """The step.

    Args:
        share: Tuning starts from this share of the step that would suit an EXTRA-like method.
        tries_preconditioning: Whether tuning may turn preconditioning on, where the scenario leaves
            that and the step open.
    """

    share: float = 0.25
    tries_preconditioning: bool = False


@dataclass(frozen=True)
class Penalty(Step):
    """A step that has the units of a curvature, and not of its inverse, as ADMM's ρ does."""


@dataclass(frozen=True)
class Relaxation:
    """The θ of Ā = θA + (1 − θ)I in an EXTRA-like recursion, which the network radius judges.

    Args:
        published: Its value where the step is given and θ is not.
    """

    published: float


@dataclass(frozen=True)
class Positive:
    """Any other option: a positive number, which tuning moves by factors.

    The option's field defaults to None, which leaves it open.

    Args:
        default: Tuning's first guess, and the value where the step is given and this is not.
        least: The smallest value that tuning may choose.
        most: The largest.
        last_resort: Whether it stays at `default` unless the run would otherwise be very slow.

    Raises:
        InputError: Unless 0 < `least` ≤ `default` ≤ `most`.

    Example:
        >>> tunable = {"step": Step(), "momentum": Positive(0.1, least=0.001, most=1)}
    """

    default: float
    least: float
    most: float
    last_resort: bool = False

    def __post_init__(self) -> None:
        check_number("least", self.least, above=0)
        check_number("most", self.most, least=self.least)
        check_number("default", self.default, least=self.least, most=self.most)


class Default(float):
    """A field's default that reads as a number, and yet leaves the option open as None does."""


Tunable = Step | Relaxation | Positive
