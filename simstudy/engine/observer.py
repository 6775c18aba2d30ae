"""The interface through which a run tells its user how it is going."""

from pathlib import Path


class Observer:
    """Receives news of a run. This base class ignores it."""

    def opened(self, path: Path) -> None:
        """Learn that the run has its folder."""

    def advanced(self, share: float) -> None:
        """Learn that this share of the work is done."""

    def notify(self, message: str) -> None:
        """Pass on something routine, such as that a run is being resumed."""

    def announce(self, message: str) -> None:
        """Pass on something that a user of Python should be shown too."""

    def warn(self, message: str) -> None:
        """Pass on something that the user may have to act on."""
