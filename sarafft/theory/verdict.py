"""The outcome of a test, and how it is printed."""

import textwrap
from dataclasses import dataclass
from typing import NamedTuple

LEVEL = 0.05  # at which the printed text calls a null rejected


class Wording(NamedTuple):
    """What a test says of itself."""

    method: str  # how p was found
    null: str
    needs: str  # what must hold for p to be right
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Significance:
    """The outcome of a test. Print it for the null, for what p relies on, and for what it does not show.

    Attributes:
        chi2: The squared distance from the null. Where p is a rank, it follows no χ² law.
        dof: The number of independent values in it.
        p: The chance of a χ² at least as large, if the null holds.
    """

    chi2: float
    dof: int
    p: float
    _least_p: float  # it is 0 where p follows from a law
    _tested: str
    _wording: Wording

    def __repr__(self) -> str:
        method, null, needs, notes = self._wording
        size = f"{self.chi2:.5g} for {self.dof} degrees of freedom"
        verdict = f"this null is {'rejected' if self.p <= LEVEL else 'not rejected'} at the {LEVEL:.0%} level"
        if self._least_p:
            size = (
                f"{self.chi2:.5g} from {self.dof} values. It is only ranked, so it cannot be converted to σ."
            )
            verdict += f"; the least p that this test can give is {self._least_p:.2g}"
        if self._least_p > LEVEL:
            notes += (
                f"With so few samples p is never below {self._least_p:.2g}, so it cannot reach {LEVEL}. Use more.",
            )
        rows = [
            ("tested", self._tested),
            ("null", null),
            ("chi2", size),
            ("verdict", verdict),
            ("p needs", needs),
        ]
        rows += [("note", note) for note in notes]
        lines = [
            textwrap.fill(text, 110, initial_indent=f"  {name:<12}", subsequent_indent=" " * 14)
            for name, text in rows
        ]
        return "\n".join([f"Significance: p = {self.p:.3g}, {method}", *lines])
