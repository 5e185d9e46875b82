"""Refusals whose fix depends on all of a design's arguments. `Design` tries a fix out before it offers it."""

from ..errors import FacrerandError


class Miscounted(FacrerandError):
    """Other counts may mend this. The first sentence is the cause, and they take the place of the rest."""


class BadSplit(FacrerandError):
    """confound='auto' may mend this, and then joins the last sentence. `blocks` are those asked of a replicate."""

    def __init__(self, message: str, blocks: int = 1) -> None:
        super().__init__(message)
        self.blocks = blocks
