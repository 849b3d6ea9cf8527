"""Files as people save them, and as they get damaged."""

import gzip
import re

import numpy as np

SAVED = {
    "crlf": lambda data: data.replace(b"\n", b"\r\n"),
    "cr": lambda data: data.replace(b"\n", b"\r"),
    "bom": lambda data: data.decode().encode("utf-8-sig"),
    "utf-16": lambda data: data.decode().encode("utf-16"),
    "upper": bytes.upper,
    "blank lines": lambda data: b"\n" + data.replace(b"\n", b" \n\n"),
    "no last line end": bytes.rstrip,
    "gzip": gzip.compress,
}


def damaged(data, count, seed=0):
    """Copies that are cut short, or have a byte, a word or a line changed."""
    rng = np.random.default_rng(seed)
    words = [b"0", b"-1", b"3", b"99999999999", b"1e308", b"nan", b"1e-300", b"x", b"", b"9" * 30]
    spans = [found.span() for found in re.finditer(rb"[\w.]+", data)]
    for _ in range(count):
        place = rng.integers(len(data))
        start, end = spans[rng.integers(len(spans))]
        lines = data.split(b"\n")
        line = lines.pop(rng.integers(len(lines)))
        yield data[:place]
        yield data[:place] + rng.bytes(1) + data[place + 1 :]
        yield data[:start] + words[rng.integers(len(words))] + data[end:]
        yield b"\n".join(lines)
        lines.insert(rng.integers(len(lines) + 1), line)
        yield b"\n".join(lines)
