"""Fast conversion of the number fields of a text log.

This is a Cython module in Python syntax, and must be compiled.
"""

import cython
import numpy as np

# Up to this many digits, both a number's digits as an integer and its power of ten are exact in a
# double. Their quotient is then correctly rounded, and equal to what `float` returns.
_MAX_EXACT_DIGITS = cython.declare(cython.int, 15)


def parse_float32(fields: list, start: cython.Py_ssize_t, stop: cython.Py_ssize_t) -> np.ndarray:
    """The numbers in the strings `fields[start:stop]`, rounded to float32, as a float64 array.

    It accepts what `float` does, and raises ValueError for anything else.
    """
    texts: list = fields[start:stop]
    result = np.empty(len(texts))
    values: cython.double[::1] = result
    k: cython.Py_ssize_t
    for k in range(len(texts)):
        values[k] = cython.cast(cython.float, _parse(texts[k]))
    return result


@cython.cfunc
@cython.exceptval(-1.0, check=True)
def _parse(text: str) -> cython.double:
    """`float(text)`, with a short cut for plain decimals such as 12.345."""
    mantissa: cython.double = 0
    divisor: cython.double = 1
    digits: cython.int = 0
    after_point: cython.bint = False
    character: cython.Py_UCS4
    for character in text:
        if "0" <= character <= "9":
            mantissa = 10 * mantissa + (ord(character) - ord("0"))
            digits += 1
            if after_point:
                divisor *= 10
        elif character == "." and not after_point:
            after_point = True
        else:
            return float(text)
    return mantissa / divisor if 0 < digits <= _MAX_EXACT_DIGITS else float(text)
