"""How a study tells what it is doing."""


class Progress:
    """This one tells nobody."""

    def stage(self, name: str, rounds: int | None = None) -> None:
        """A new stage has begun. If it simulates, this is how many rounds."""

    def advance(self, rounds: int) -> None:
        """So many more of them are done."""

    def note(self, words: str) -> None:
        """Something that the user should know now."""
