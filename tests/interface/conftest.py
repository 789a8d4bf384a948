import pytest
from tests.interface import pins, sample


def pytest_addoption(parser):
    parser.addoption("--pin", action="store_true", help="Add new entries to the pinned interface.")


@pytest.fixture
def assert_pinned(request):
    # The option exists only if this folder is named on the command line.
    add = request.config.getoption("pin", False)
    return lambda name, present: pins.check(pins.FOLDER / f"{name}.txt", present, add)


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("interface") / "counts.csv"
    lines = [["t", *sample.LOCATIONS, "heat"], *sample.rows()]
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return path
