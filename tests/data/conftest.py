import io
import warnings

import pytest

import phjax


@pytest.fixture(scope="session")
def read():
    """Read text or bytes as a file. `notes` holds a part of each warning expected."""

    def read(content, *args, notes=(), **options):
        if isinstance(content, str | bytes):
            content = io.BytesIO(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            claims = phjax.read_claims(content, *args, **options)
        said = [str(warning.message) for warning in caught]
        if notes is not None:
            assert len(said) == len(notes), said
            assert all(part in message for part, message in zip(notes, said, strict=True)), said
        return claims

    return read


@pytest.fixture(scope="session")
def refusal(read):
    """The message with which reading is refused."""

    def refusal(*args, **options):
        with pytest.raises(phjax.InputError) as caught:
            read(*args, notes=None, **options)
        return str(caught.value)

    return refusal
