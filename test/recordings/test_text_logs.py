"""The fast paths of the CARMEN reader give what the standard library would."""

import bz2
import gzip

import numpy as np
import pytest

from percept_ros.io.compressed_files import unpacked
from percept_ros.recordings.kernels.decimals import parse_float32

RANDOM = np.random.default_rng(0)
TEXT = " ".join(f"{value:.3f}" for value in RANDOM.uniform(0, 80, 400_000)).encode()


def test_numbers_are_parsed_as_by_float():
    texts = [f"{value:.{k % 20}f}" for k, value in enumerate(RANDOM.uniform(0, 90, 2000))]
    texts += ["-1.5", "+2", "1e3", "1E-2", "inf", "NaN", ".5", "5.", "007", "1_0", "1e99", "\u0663"]
    with np.errstate(over="ignore"):
        expected = np.array([float(text) for text in texts]).astype(np.float32)
    np.testing.assert_array_equal(parse_float32(["x", *texts, "x"], 1, len(texts) + 1), expected)


@pytest.mark.parametrize("text", ["", ".", "1.2.3", "1x", "--1"])
def test_other_text_is_no_number(text):
    with pytest.raises(ValueError, match="could not convert"):
        parse_float32([text], 0, 1)


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress])
def test_joined_files_unpack_to_their_joined_content(tmp_path, compress):
    (tmp_path / "log").write_bytes(compress(TEXT) + compress(b"") + compress(b"end"))
    with (tmp_path / "log").open("rb") as file, unpacked(file) as content:
        assert content.read() == TEXT + b"end"


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_a_cut_off_file_gives_its_start_and_then_an_error(tmp_path, compress):
    (tmp_path / "log").write_bytes(compress(TEXT)[:-50_000])
    with (tmp_path / "log").open("rb") as file, unpacked(file) as content:
        assert content.read(1_500_000) == TEXT[:1_500_000]
        with pytest.raises(EOFError):
            content.read()
