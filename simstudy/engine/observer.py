"""Who hears how a run is going."""

from pathlib import Path


class Observer:
    """This one is silent."""

    def opened(self, path: Path) -> None:
        """The run has its folder."""

    def advanced(self, share: float) -> None:
        """So much of the work is done."""

    def notify(self, message: str) -> None:
        """Something that the user should know."""
