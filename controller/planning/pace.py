"""Updates that go one step at a time, by hand."""

from typing import Literal

Command = Literal["hold", "release", "step"]


class Pace:
    """Whether each step of an update must wait for the user's permission."""

    def __init__(self) -> None:
        self.by_hand = False
        self._allowed = False

    def obey(self, command: Command) -> None:
        """`hold` makes steps wait, `step` lets one through, and `release` ends the waiting."""
        self._allowed = command == "step" and self.by_hand
        self.by_hand = self.by_hand if command == "step" else command == "hold"

    def may_step(self) -> bool:
        """Uses up the permission, if one was needed."""
        allowed, self._allowed = self._allowed, False
        return allowed or not self.by_hand
