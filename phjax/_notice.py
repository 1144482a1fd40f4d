"""A result's warning."""

from typing import Self


class Notice(str):
    """The text of a warning, for people, with a `code` for programs. Only the code is stable."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice

    @property
    def text(self) -> str:
        return str(self)

    def __getnewargs__(self) -> tuple[str, str]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.code, self.text
