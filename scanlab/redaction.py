"""Keeps credentials out of messages and stores."""

import os
import re

_SECRET_NAME = (
    r"\w*(?:secret|token|password|passwd|credential|access_?key|api_?key|account_?key)\w*"
)
_ASSIGNMENT = re.compile(rf"""({_SECRET_NAME}["']?\s*[:=]\s*)("[^"]*"|'[^']*'|[^\s,&]+)""", re.I)


def redacted(text: str) -> str:
    """Text without the values of variables that are named like secrets.

    >>> redacted("export AWS_SECRET_ACCESS_KEY=abc123; s3://me:pass@bucket")
    'export AWS_SECRET_ACCESS_KEY=*** s3://***@bucket'
    """
    for name, value in os.environ.items():
        if len(value) >= 8 and re.fullmatch(_SECRET_NAME, name, re.I):
            text = text.replace(value, "***")
    return re.sub(r"://[^\s@]+@", "://***@", _ASSIGNMENT.sub(r"\1***", text))


def described(error: BaseException) -> str:
    """One line about an error, fit to print or to store."""
    return redacted(" ".join(f"{type(error).__name__}: {error}".split()))[:1000]
