"""Records as documents, and documents as text, HTML or sheets. Nothing here needs JAX.

A record is the plain dictionary that `--json` prints. `fit`, `groups`, `joint`, `quote`, `risk` and
`tail` each lay out one kind of record; `text`, `html` and `sheet` each render any document.
"""
