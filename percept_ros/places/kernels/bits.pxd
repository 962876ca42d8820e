# Binary descriptors of 256 bits, each held as four 64-bit words.

cdef extern from *:
    int popcount "__builtin_popcountll"(unsigned long long) noexcept nogil


cdef inline int hamming(const unsigned long long *a, const unsigned long long *b) noexcept nogil:
    return (
        popcount(a[0] ^ b[0]) + popcount(a[1] ^ b[1])
        + popcount(a[2] ^ b[2]) + popcount(a[3] ^ b[3])
    )


cdef inline object as_words(object descriptors):
    """An (n, 32) array of bytes, as an (n, 4) array of words."""
    if descriptors.ndim != 2 or descriptors.shape[1] != 32 or descriptors.dtype != "uint8":
        raise ValueError("descriptors must be uint8 rows of 32 bytes")
    return descriptors.copy().view("ulonglong")
