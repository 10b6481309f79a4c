import functools

import pytest

from slplink.scenario.cli import main
from slplink.simulation.executors import Executor


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="the regression at full size, and 20 kills instead of 4")


@pytest.fixture(autouse=True)
def own_list_of_places(tmp_path_factory, monkeypatch):
    """No test knows the files that another test, or the developer, has named."""
    cache = functools.cache(lambda: tmp_path_factory.mktemp("places"))
    monkeypatch.setattr("slplink.planning.places._entry", lambda code: cache() / code)


@pytest.fixture
def full(request):
    return request.config.getoption("--full")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The command line, in this process and an empty folder. Returns the exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        status = main([str(word) for word in words])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def refusal(cli):
    """The one line with which a command is refused."""

    def call(*words):
        status, out, err = cli(*words)
        assert (status, out, err.count("\n")) == (2, "", 1), err
        return err

    return call


@pytest.fixture
def in_process(monkeypatch):
    """Users' files run in this process too, which saves starting a worker."""
    monkeypatch.setattr("slplink.scenario.api.choose_executor", lambda run_state, *_: Executor(run_state.plan))
