"""Telling which licence a text is. Names are SPDX identifiers."""

import re

from license_expression import AND, OR, ExpressionError, LicenseExpression, Licensing

OTHER = "other"
_OPEN = re.compile(
    r"(MIT|MIT-0|ISC|Zlib|Unlicense|0BSD|BSD-[23]-Clause|Apache-2\.0|MPL-2\.0|EPL-[12]\.0|EUPL-1\.[12]|BSL-1\.0"
    r"|Artistic-2\.0|CC0-1\.0|CECILL-2\.1|(GPL-[23]\.0|LGPL-(2\.[01]|3\.0)|AGPL-3\.0)(\+|-only|-or-later)?)",
    re.IGNORECASE,
)
_SPDX = re.compile(r"SPDX-License-Identifier:[ \t]*([\w.+() -]*[\w+)])", re.IGNORECASE | re.ASCII)
_BSD = "redistribution and use in source and binary forms"

# Each phrase is searched in the text with case and punctuation removed. The GPLs quote one another's
# titles, so the earliest match wins.
_PHRASES = {
    r"gnu affero general public licen[sc]e.{0,80}?(version |v)3": "AGPL-3.0",
    r"gnu lesser general public licen[sc]e.{0,80}?(version |v)3": "LGPL-3.0",
    r"gnu lesser general public licen[sc]e.{0,80}?(version |v)2 1": "LGPL-2.1",
    r"gnu library general public licen[sc]e.{0,80}?(version |v)2": "LGPL-2.0",
    r"(gnu general public licen[sc]e.{0,80}?(version |v)|\bgpl ?v?)3": "GPL-3.0",
    r"(gnu general public licen[sc]e.{0,80}?(version |v)|\bgpl ?v?)2": "GPL-2.0",
    r"apache licen[sc]e (version )?2 0": "Apache-2.0",
    r"mozilla public licen[sc]e (version |v )?2 0": "MPL-2.0",
    r"permission is hereby granted free of charge to any person obtaining a copy of this software"
    r".{0,80}without restriction|^(the )?mit( licen[sc]e)?( mit)?$": "MIT",
    r"permission to use copy modify and (or )?distribute this software"
    r" for any purpose with or without fee": "ISC",
    r"free and unencumbered software released into the public domain": "Unlicense",
    _BSD + r".*all advertising materials": "BSD-4-Clause",
    _BSD + r".*endorse or promote": "BSD-3-Clause",
    _BSD + r" with or without modification are permitted": "BSD-2-Clause",
}


def recognise(text: str) -> str | None:
    """Return the text's SPDX expression, `other` for a licence that we do not know, or None for no text."""
    if declared := _SPDX.search(text):
        return declared[1][:100]
    words = " ".join(re.findall(r"[a-z0-9]+", text.lower()))
    if not words:
        return None
    found = [
        (match.start(), name) for phrase, name in _PHRASES.items() if (match := re.search(phrase, words))
    ]
    return min(found, key=lambda each: each[0])[1] if found else OTHER


def _allows(part: LicenseExpression) -> bool:
    if isinstance(part, AND | OR):
        return (all if isinstance(part, AND) else any)(map(_allows, part.args))
    return bool(_OPEN.fullmatch(getattr(part, "key", "")))


def is_open_source(licence: str | None) -> bool:
    """Return whether an SPDX expression lets everyone use the code under open-source terms."""
    text = re.sub(r"(?i)\s+WITH\s+[\w.-]+", "", licence or "")  # an exception only adds rights
    try:
        expression = Licensing().parse(text)
    except (ExpressionError, IndexError, AssertionError):  # the last two for some misplaced brackets
        return False
    return expression is not None and _allows(expression)
