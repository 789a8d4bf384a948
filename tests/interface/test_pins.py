"""The comparison itself, since a lenient one would let every other test here pass."""

import pytest
from tests.interface import pins

PINNED = ["f x: keyword, default 1", "f: function"]


@pytest.fixture
def path(tmp_path):
    (tmp_path / "list.txt").write_text("\n".join(PINNED))
    return tmp_path / "list.txt"


@pytest.mark.parametrize("add", [False, True])
@pytest.mark.parametrize(
    ("present", "message"),
    [
        (["f: function"], "gone: f x"),
        (["f: function", "f x: keyword, default 2"], "changed: f x.*default 1.*default 2"),
        ([*PINNED, "f y: keyword, required"], "newly required: f y"),
    ],
)
def test_a_break_fails_and_cannot_be_pinned(path, present, message, add):
    with pytest.raises(pytest.fail.Exception, match=f"breaks programs.*\n  {message}"):
        pins.check(path, present, add)
    assert pins.read(path) == set(PINNED)


def test_an_addition_fails_until_it_is_pinned(path):
    present = [*PINNED, "f y: keyword, default 0", "e: function", "e x: keyword, required"]
    with pytest.raises(pytest.fail.Exception, match=r"Not yet in list\.txt.*\n  e x"):
        pins.check(path, present)
    pins.check(path, present, add=True)
    assert path.read_text().splitlines() == sorted(present)
