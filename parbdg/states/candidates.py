"""What the search for a state hands from one rung to the next."""

from dataclasses import dataclass, field

from parbdg.grid.space import Piece


@dataclass(frozen=True)
class Remark:
    """The state found is not what the start or the imprint suggested."""

    finding: str
    advice: str = ""
    """For a user who gets the state all the same."""

    def __str__(self) -> str:
        return f"{self.finding}. {self.advice}" if self.advice else self.finding


@dataclass(frozen=True)
class SearchRecord:
    """How far the search has come. A step counts only if its grid resolved what it found."""

    tried_starts: bool = False
    is_complete: bool = False
    """Whether finer rungs need only relax the candidates, and choose among them."""
    start_place: int | None = None
    """Which candidate the user's start or imprint has led to."""
    remarks: tuple[Remark, ...] = ()


FINISHED = SearchRecord(tried_starts=True, is_complete=True)


@dataclass(frozen=True)
class Candidates:
    """The states that may yet prove to be the wanted one, the best first."""

    pieces: tuple[Piece, ...] = ()
    record: SearchRecord = field(default_factory=SearchRecord)
