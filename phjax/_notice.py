"""A result's warning."""

from typing import Self


class Notice(str):
    """A warning that a result carries: a string for people, with a code for programs.

    Args:
        code: A short name, such as "no-model-passed". It is stable between releases.
        text: The message, whose wording may change.
    """

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    @property
    def text(self) -> str:
        """The message as a plain string."""
        return str(self)

    def __getnewargs__(self) -> tuple[str, str]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.code, self.text
